//! Where routers are drawn.

use crate::lab::topology::Graph;

pub type Point = [f64; 2];

/// A point for each router, within the unit square.
pub fn layout(graph: &Graph) -> Vec<Point> {
    let placed = graph.nodes.iter().filter(|node| node.place.is_some()).count();
    let mut points = if graph.nodes.iter().any(|node| node.root) {
        by_level(graph)
    } else if placed * 2 > graph.nodes.len() {
        by_geography(graph)
    } else {
        by_distance(graph)
    };
    for axis in 0..2 {
        let values = || points.iter().map(|point| point[axis]);
        let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
        for point in &mut points {
            point[axis] =
                if most - least > 1e-6 { (point[axis] - least) / (most - least) } else { 0.5 };
        }
    }
    points
}

/// A generated tree numbers its routers level by level, from left to right.
fn by_level(graph: &Graph) -> Vec<Point> {
    let roots: Vec<_> = (0..graph.nodes.len()).filter(|&node| graph.nodes[node].root).collect();
    let levels: Vec<_> = graph.search(&roots).iter().map(|r| r.map_or(0, |r| r.hops)).collect();
    let rows = levels.chunk_by(PartialEq::eq).flat_map(|row| {
        (0..row.len()).map(|index| [(index as f64 + 0.5) / row.len() as f64, f64::from(row[0])])
    });
    rows.collect()
}

/// A router without coordinates goes beside the nearest one that has them.
fn by_geography(graph: &Graph) -> Vec<Point> {
    let placed: Vec<_> =
        (0..graph.nodes.len()).filter(|&node| graph.nodes[node].place.is_some()).collect();
    let reached = graph.search(&placed);
    let point = |node: usize| {
        let mut way = std::iter::successors(Some(node), |&node| reached[node]?.parent);
        let (latitude, longitude) =
            way.find_map(|node| graph.nodes[node].place).unwrap_or_default();
        let away = 2.0 * f64::from(reached[node].map_or(0, |reached| reached.hops));
        [longitude + away * (node as f64).cos(), -latitude + away * (node as f64).sin()]
    };
    (0..graph.nodes.len()).map(point).collect()
}

/// Moves pairs of routers, by ever smaller steps, until they are as far apart as their hops.
fn by_distance(graph: &Graph) -> Vec<Point> {
    let count = graph.nodes.len();
    let spiral = |node: usize| {
        [(node as f64 * 2.4).cos(), (node as f64 * 2.4).sin()].map(|v| v * (node as f64).sqrt())
    };
    let mut points: Vec<Point> = (0..count).map(spiral).collect();
    let hops: Vec<Vec<u16>> = (0..count)
        .map(|from| graph.search(&[from]).iter().map(|r| r.map_or(1, |r| r.hops as u16)).collect())
        .collect();
    let rounds = (40_000_000 / count.pow(2).max(1)).clamp(4, 60);
    for round in 0..rounds {
        let step = 50.0 * 0.0004f64.powf(round as f64 / (rounds - 1) as f64);
        for (a, b) in (0..count).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let wanted = f64::from(hops[a][b]);
            let apart = [0, 1].map(|axis| points[a][axis] - points[b][axis]);
            let distance = (apart[0] * apart[0] + apart[1] * apart[1]).sqrt().max(1e-6);
            let pull = (step / (wanted * wanted)).min(1.0) * (distance - wanted) / distance / 2.0;
            for (axis, apart) in apart.into_iter().enumerate() {
                points[a][axis] -= pull * apart;
                points[b][axis] += pull * apart;
            }
        }
    }
    points
}
