//! Which consumers share a taste.

use rand::Rng;

use super::select::Selector;
use crate::input::Mistake;
use crate::lab::settings::Regions;

/// The region of each consumer, from 0. `consumers` has their routers.
pub fn assign(
    regions: &Regions,
    consumers: &[usize],
    selector: &Selector<'_>,
    rng: &mut impl Rng,
) -> Result<Vec<usize>, Mistake> {
    match *regions {
        Regions::Count(count) => by_neighbourhood(count, consumers, selector),
        Regions::Listed(ref listed) => {
            // Those that no region lists form the first.
            let mut regions = vec![0; consumers.len()];
            for (index, terms) in listed.iter().enumerate() {
                let key = format!("workload.regions.{index}");
                let members = selector.consumers_on(&key, terms, consumers, rng)?;
                let inside = regions.iter_mut().zip(members).filter(|(_, is_member)| *is_member);
                inside.for_each(|(region, _)| *region = index + 1);
            }
            Ok(regions)
        }
    }
}

/// Walks depth first along the shortest ways from the roots, and cuts that walk into equal parts.
/// So the regions of a tree are its subtrees.
fn by_neighbourhood(
    count: usize,
    consumers: &[usize],
    selector: &Selector<'_>,
) -> Result<Vec<usize>, Mistake> {
    let mut routers = consumers.to_vec();
    routers.dedup();
    if count > routers.len() {
        let message = format!("is more than the {} routers that have a consumer", routers.len());
        return Err(Mistake::new("workload.regions", message));
    }
    let reached = selector.graph.search(&selector.roots());
    routers.sort_by_cached_key(|&router| {
        let upward = std::iter::successors(Some(router), |&router| reached[router]?.parent);
        upward.collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>()
    });
    let mut regions = vec![0; reached.len()];
    for (place, &router) in routers.iter().enumerate() {
        regions[router] = place * count / routers.len();
    }
    Ok(consumers.iter().map(|&router| regions[router]).collect())
}
