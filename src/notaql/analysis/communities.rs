//! Communities by the Louvain method (Blondel and others, 2008), whichever way the edges point.
//!
//! Vertices are visited in a fixed order, so the same graph always gives the same communities.

/// A level ends after so many visits to each vertex, even if some still move.
const MOST_PASSES: usize = 12;

/// A weighted graph whose vertices are the communities of the level below.
struct Level {
    /// Each edge in both directions, as its start, its end and its weight, in order.
    arcs: Vec<(u32, u32, u32)>,
    /// The weight of each vertex's arcs, with those within it.
    degrees: Vec<f64>,
}

/// For each vertex, the first of its community.
pub fn firsts(count: usize, edges: Vec<(u32, u32)>) -> Vec<u32> {
    let mut level = Level::new(count, edges.into_iter().flat_map(|(a, b)| [(a, b, 1), (b, a, 1)]).collect());
    let mut communities = Vec::from_iter(0..count as u32);
    while let Some(moved) = level.move_vertices() {
        communities.iter_mut().for_each(|it| *it = moved[*it as usize]);
        level.arcs.iter_mut().for_each(|it| *it = (moved[it.0 as usize], moved[it.1 as usize], it.2));
        level = Level::new(count, level.arcs);
    }
    let mut firsts = vec![u32::MAX; count];
    let first = |(vertex, community): (u32, u32)| {
        let first = &mut firsts[community as usize];
        *first = vertex.min(*first);
        *first
    };
    (0..).zip(communities).map(first).collect()
}

impl Level {
    fn new(count: usize, mut arcs: Vec<(u32, u32, u32)>) -> Self {
        arcs.sort_unstable();
        arcs.dedup_by(|next, kept| {
            let is_same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if is_same { next.2 } else { 0 };
            is_same
        });
        let mut degrees = vec![0.0; count];
        arcs.iter().for_each(|it| degrees[it.0 as usize] += f64::from(it.2));
        Self { arcs, degrees }
    }

    /// Moves each vertex to the neighbouring community that gains the most modularity. `None` if none gains any.
    fn move_vertices(&self) -> Option<Vec<u32>> {
        let (all, count) = (self.degrees.iter().sum::<f64>(), self.degrees.len());
        let (mut communities, mut totals) = (Vec::from_iter(0..count as u32), self.degrees.clone());
        // The weight from the current vertex to each community, and the communities for which that is not 0.
        let (mut weights, mut near) = (vec![0_u32; count], Vec::new());
        let mut pass = || {
            let mut has_moved = false;
            for arcs in self.arcs.chunk_by(|a, b| a.0 == b.0) {
                let vertex = arcs[0].0 as usize;
                let (own, degree) = (communities[vertex] as usize, self.degrees[vertex]);
                for &(_, end, weight) in arcs.iter().filter(|it| it.0 != it.1) {
                    let community = communities[end as usize] as usize;
                    near.extend((weights[community] == 0).then_some(community));
                    weights[community] += weight;
                }
                totals[own] -= degree;
                let gain =
                    |community: usize| f64::from(weights[community]) * all - totals[community] * degree;
                let best = near.iter().fold(own, |best, &it| if gain(it) > gain(best) { it } else { best });
                near.drain(..).for_each(|it| weights[it] = 0);
                totals[best] += degree;
                communities[vertex] = best as u32;
                has_moved |= best != own;
            }
            has_moved
        };
        ((0..MOST_PASSES).take_while(|_| pass()).count() > 0).then_some(communities)
    }
}
