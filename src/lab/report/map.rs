//! The topology, with where the hits fell and what the links carried.

use unicode_width::UnicodeWidthStr;

use super::Run;
use super::chart::style;
use super::layout::{Point, layout};
use super::page::{Page, escape, shortened};
use crate::input::units::format_bytes;
use crate::lab::plan::Plan;
use crate::lab::topology::Graph;

const SIZE: Point = [400.0, 260.0];
const MARGIN: f64 = 20.0;
const LARGEST_RADIUS: f64 = 16.0;
const WIDEST_LINK: f64 = 6.0;
/// A line for each link of each map would make a large graph's page too heavy.
const MAX_LOADED_LINKS: usize = 300;
const LONGEST_NAME: usize = 18;
/// With more routers, their names are written small.
const FEW_ROUTERS: usize = 20;
/// The width of a letter, as a share of its height.
const LETTER_WIDTH: f64 = 0.62;

/// What fills the largest circle and the widest line, so that maps can be compared.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    /// A share of all packets.
    hits: f64,
    bytes: u64,
}

impl Scale {
    pub fn of<'a>(runs: impl Iterator<Item = &'a Run>) -> Self {
        runs.fold(Self::default(), |scale, run| {
            let hits = run.metrics.hits_by_router.values().max().copied().unwrap_or(0);
            Self {
                hits: scale.hits.max(hits as f64 / run.metrics.figures.packets.max(1) as f64),
                bytes: traffic(run).fold(scale.bytes, u64::max),
            }
        })
    }
}

/// The bytes on each link between routers, in both directions together.
fn traffic(run: &Run) -> impl Iterator<Item = u64> {
    let (both_ways, _) = run.metrics.link_loads.as_chunks();
    both_ways.iter().take(run.metrics.figures.links as usize).map(|[a, b]| a.bytes + b.bytes)
}

/// Draws each distinct graph once; its maps refer to that drawing.
#[derive(Default)]
pub struct Maps {
    drawn: Vec<(Graph, Vec<Point>)>,
}

impl Maps {
    pub fn draw(
        &mut self,
        page: &mut Page,
        (series, name): (usize, &str),
        plan: &Plan,
        run: &Run,
        scale: Scale,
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
        put!(page, r##"<use href="#graph{index}"/><g class="loads">"##);
        let mut loads: Vec<_> = traffic(run).zip(&plan.graph.links).filter(|it| it.0 > 0).collect();
        loads.sort_by_key(|(bytes, _)| std::cmp::Reverse(*bytes));
        for (bytes, (ends, _)) in loads.into_iter().take(MAX_LOADED_LINKS) {
            let [[x1, y1], [x2, y2]] = ends.map(|end| points[end]);
            let [a, b] = ends.map(|end| escape(&plan.graph.nodes[end].name));
            let (width, bytes) =
                (WIDEST_LINK * bytes as f64 / scale.bytes as f64, format_bytes(bytes));
            put!(
                page,
                r#"<path stroke-width="{width:.2}" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"><title>{a}–{b}: {bytes}</title></path>"#
            );
        }
        put!(page, r#"</g><g class="hits {}">"#, style(series));
        for (node, [x, y]) in plan.graph.nodes.iter().zip(points) {
            let Some(&hits) = run.metrics.hits_by_router.get(&node.name) else { continue };
            let share = hits as f64 / run.metrics.figures.packets as f64;
            let radius = LARGEST_RADIUS * (share / scale.hits).sqrt();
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
        put!(page, r##"<use href="#names{index}"/></svg></figure>"##);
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
        put!(page, r#""/></g><g id="names{}">"#, self.drawn.len());
        name_routers(page, graph, &points);
        put!(page, "</g></defs>");
        self.drawn.push((graph.clone(), points));
        self.drawn.len() - 1
    }
}

/// Writes each name beside its router where it covers no other, those with the most links first.
fn name_routers(page: &mut Page, graph: &Graph, points: &[Point]) {
    let mut taken: Vec<[Point; 2]> = Vec::new();
    let (class, height) =
        if points.len() > FEW_ROUTERS { ("name small", 8.0) } else { ("name", 11.0) };
    for router in graph.by_degree() {
        let name = shortened(&graph.nodes[router].name, LONGEST_NAME);
        let ([x, y], width) = (points[router], LETTER_WIDTH * height * name.width() as f64);
        let corners = [
            [x - width / 2.0, y - height - 4.0],
            [x - width / 2.0, y + 4.0],
            [x + 5.0, y - height / 2.0],
            [x - width - 5.0, y - height / 2.0],
        ];
        let is_free = |[from, to]: &[Point; 2]| {
            let overlaps =
                |[a, b]: &[Point; 2]| (0..2).all(|axis| from[axis] < b[axis] && a[axis] < to[axis]);
            (0..2).all(|axis| from[axis] >= 0.0 && to[axis] <= SIZE[axis])
                && !taken.iter().any(overlaps)
        };
        let boxes = corners.map(|[left, top]| [[left, top], [left + width + 1.0, top + height]]);
        if let Some(place @ [[left, _], [_, bottom]]) = boxes.into_iter().find(is_free) {
            let (x, y) = (left + width / 2.0, bottom - 1.0);
            put!(
                page,
                r#"<text class="{class} mid" x="{x:.1}" y="{y:.1}">{}</text>"#,
                escape(&name)
            );
            taken.push(place);
        }
    }
}
