//! Connected components, whichever way the edges point.

/// For each vertex, the first of its component.
pub fn firsts(count: usize, edges: &[(u32, u32)]) -> Vec<u32> {
    let mut earlier = Vec::from_iter(0..count as u32);
    for &(from, to) in edges {
        let (a, b) = (first_of(&mut earlier, from), first_of(&mut earlier, to));
        earlier[a.max(b) as usize] = a.min(b);
    }
    (0..count as u32).map(|vertex| first_of(&mut earlier, vertex)).collect()
}

/// `earlier` has for each vertex an earlier one of its component, or itself. Halving the path keeps those short.
fn first_of(earlier: &mut [u32], mut vertex: u32) -> u32 {
    while earlier[vertex as usize] != vertex {
        earlier[vertex as usize] = earlier[earlier[vertex as usize] as usize];
        vertex = earlier[vertex as usize];
    }
    vertex
}
