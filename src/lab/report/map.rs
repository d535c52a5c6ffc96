//! The topology, with where the hits fell.

use super::Run;
use super::chart::style;
use super::layout::{Point, layout};
use super::page::{Page, escape};
use crate::lab::plan::Plan;
use crate::lab::topology::Graph;

const SIZE: Point = [400.0, 260.0];
const MARGIN: f64 = 20.0;
const LARGEST_RADIUS: f64 = 16.0;

/// Draws each distinct graph once; its maps refer to that drawing.
#[derive(Default)]
pub struct Maps {
    drawn: Vec<(Graph, Vec<Point>)>,
}

impl Maps {
    /// `busiest` is the share of all packets that fills the largest circle.
    pub fn draw(
        &mut self,
        page: &mut Page,
        (series, name): (usize, &str),
        plan: &Plan,
        run: &Run,
        busiest: f64,
    ) {
        let name = escape(name);
        put!(
            page,
            r#"<figure><figcaption>{name}</figcaption><svg viewBox="0 0 {} {}" role="img" aria-label="Hits under {name}">"#,
            SIZE[0],
            SIZE[1]
        );
        let known = self.drawn.iter().position(|(graph, _)| *graph == plan.graph);
        let index = known.unwrap_or_else(|| self.define(page, &plan.graph));
        let points = &self.drawn[index].1;
        put!(page, r##"<use href="#graph{index}"/><g class="hits {}">"##, style(series));
        for (node, [x, y]) in plan.graph.nodes.iter().zip(points) {
            let Some(&hits) = run.metrics.hits_by_router.get(&node.name) else { continue };
            let share = hits as f64 / run.metrics.figures.packets as f64;
            let radius = LARGEST_RADIUS * (share / busiest).sqrt();
            let tip = format!("{}: {hits} hits, {:.2}% of all", escape(&node.name), share * 100.0);
            put!(
                page,
                r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}"><title>{tip}</title></circle>"#
            );
        }
        put!(page, "</g>");
        for &router in plan.producers.iter().flat_map(|producer| &producer.routers) {
            let [x, y] = points[router].map(|middle| middle - 3.5);
            put!(page, r#"<rect class="gateway" x="{x:.1}" y="{y:.1}" width="7" height="7"/>"#);
        }
        put!(page, "</svg></figure>");
    }

    fn define(&mut self, page: &mut Page, graph: &Graph) -> usize {
        let scale =
            |point: Point| [0, 1].map(|axis| MARGIN + point[axis] * (SIZE[axis] - 2.0 * MARGIN));
        let points: Vec<_> = layout(graph).into_iter().map(scale).collect();
        let thickness = (150.0 / graph.links.len() as f64).sqrt().clamp(0.15, 1.0);
        put!(
            page,
            r#"<defs><g id="graph{}"><path class="links" stroke-width="{thickness:.2}" d=""#,
            self.drawn.len()
        );
        for ([a, b], _) in &graph.links {
            let ([x1, y1], [x2, y2]) = (points[*a], points[*b]);
            put!(page, "M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}");
        }
        put!(page, r#""/><path class="routers" stroke-width="{:.2}" d=""#, 3.0 * thickness);
        points.iter().for_each(|[x, y]| put!(page, "M{x:.1} {y:.1}h0"));
        put!(page, r#""/></g></defs>"#);
        self.drawn.push((graph.clone(), points));
        self.drawn.len() - 1
    }
}
