//! Algorithms that need the whole graph. They run on a copy of its bare structure, in walgraph's memory.

mod communities;
mod components;
mod pagerank;

use super::syntax::Algorithm;
use crate::value::Value;

/// Vertices and the edges between them. A vertex is known by its place among the `numbers`.
pub struct Projection {
    /// Neo4j's numbers of the vertices, in order.
    numbers: Vec<i64>,
    /// The start and the end of each edge, in order, so that sums come out the same in every run.
    edges: Vec<(u32, u32)>,
}

/// What an algorithm gives each vertex.
pub struct Scores {
    numbers: Vec<i64>,
    values: Values,
}

enum Values {
    Ranks(Vec<f64>),
    /// The first vertex of each one's group.
    Groups(Vec<u32>),
}

impl Projection {
    /// Takes Neo4j's numbers. An edge to a vertex that is not among them is left out.
    pub fn new(mut numbers: Vec<i64>, edges: Vec<(i64, i64)>) -> Self {
        numbers.sort_unstable();
        numbers.dedup();
        let place = |number: i64| u32::try_from(numbers.binary_search(&number).ok()?).ok();
        let mut edges: Vec<_> =
            edges.into_iter().filter_map(|(from, to)| place(from).zip(place(to))).collect();
        edges.shrink_to_fit();
        edges.sort_unstable();
        Self { numbers, edges }
    }

    pub fn run(self, algorithm: Algorithm) -> Scores {
        let Self { numbers, edges } = self;
        let values = match algorithm {
            Algorithm::PageRank => Values::Ranks(pagerank::ranks(numbers.len(), &edges)),
            Algorithm::Component => Values::Groups(components::firsts(numbers.len(), &edges)),
            Algorithm::Community => Values::Groups(communities::firsts(numbers.len(), edges)),
        };
        Scores { numbers, values }
    }
}

impl Scores {
    /// NULL for a vertex that took no part.
    pub fn of(&self, number: i64) -> Value {
        match (self.numbers.binary_search(&number), &self.values) {
            (Ok(place), Values::Ranks(ranks)) => Value::Float(ranks[place]),
            (Ok(place), Values::Groups(firsts)) => Value::Integer(self.numbers[firsts[place] as usize]),
            (Err(_), _) => Value::Null,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scores(algorithm: Algorithm, count: i64, edges: &[(i64, i64)]) -> Vec<Value> {
        let scores = Projection::new((0..count).rev().collect(), edges.to_vec()).run(algorithm);
        (0..count).map(|it| scores.of(it)).collect()
    }

    #[test]
    fn two_vertices_share_a_component_just_if_a_path_joins_them() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            // Some edges lead to vertices that take no part.
            let edges = Vec::from_iter((0..25).map(|_| (rng.i64(0..33), rng.i64(0..33))));
            let mut least = Vec::from_iter(0..30);
            for &(a, b) in edges.iter().filter(|it| it.0.max(it.1) < 30).cycle().take(25 * 30) {
                let lesser = least[a as usize].min(least[b as usize]);
                (least[a as usize], least[b as usize]) = (lesser, lesser);
            }
            assert_eq!(
                scores(Algorithm::Component, 30, &edges),
                Vec::from_iter(least.into_iter().map(Value::Integer))
            );
        }
    }

    #[test]
    fn ranks_are_those_that_the_equations_give() {
        // With the one edge 0 -> 1, r0 = 0.075 + 0.85 r1 / 2 and r0 + r1 = 1.
        let expected = [0.5 / 1.425, 1.0 - 0.5 / 1.425];
        for (found, expected) in scores(Algorithm::PageRank, 2, &[(0, 1), (0, 9)]).iter().zip(expected) {
            assert!(matches!(found, Value::Float(it) if (it - expected).abs() < 1e-9), "{found:?}");
        }
    }

    #[test]
    fn cliques_in_a_ring_are_the_communities() {
        let clique = |first: i64| (0..5).flat_map(move |a| (0..a).map(move |b| (first + a, first + b)));
        let edges =
            Vec::from_iter((0..6).flat_map(|it| clique(5 * it).chain([(5 * it + 4, (5 * it + 5) % 30)])));
        let expected = (0..30).map(|it| it / 5 * 5).chain([30]).map(Value::Integer);
        assert_eq!(scores(Algorithm::Community, 31, &edges), Vec::from_iter(expected));
    }

    #[test]
    fn a_graph_may_have_no_vertex_or_no_edge() {
        for algorithm in [Algorithm::PageRank, Algorithm::Component, Algorithm::Community] {
            assert_eq!(Projection::new(Vec::new(), Vec::new()).run(algorithm).of(0), Value::Null);
            assert_ne!(scores(algorithm, 2, &[])[1], Value::Null);
        }
    }
}
