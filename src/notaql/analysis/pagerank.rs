//! PageRank, by power iteration.

const DAMPING: f64 = 0.85;
/// The ranks have settled when a round moves them by less than this in all. That takes at most 150 rounds.
const TOLERANCE: f64 = 1e-10;

/// The ranks sum to 1, since a vertex without outgoing edges gives its rank to all.
pub fn ranks(count: usize, edges: &[(u32, u32)]) -> Vec<f64> {
    let mut degrees = vec![0_u32; count];
    edges.iter().for_each(|&(from, _)| degrees[from as usize] += 1);
    let (mut ranks, mut next) = (vec![1.0 / count as f64; count], vec![0.0; count]);
    loop {
        let dangling: f64 = ranks.iter().zip(&degrees).filter(|it| *it.1 == 0).map(|it| it.0).sum();
        next.fill((1.0 - DAMPING + DAMPING * dangling) / count as f64);
        for &(from, to) in edges {
            next[to as usize] += DAMPING * ranks[from as usize] / f64::from(degrees[from as usize]);
        }
        let moved: f64 = ranks.iter().zip(&next).map(|(old, new)| (old - new).abs()).sum();
        std::mem::swap(&mut ranks, &mut next);
        if moved < TOLERANCE {
            return ranks;
        }
    }
}
