//! Reduces a flow graph, and walks it at random until it is used up.

use super::graph::{Edge, FlowProfile, Graph};
use super::tally::pick;
use rand::Rng;

/// Each edge's count, times `share`. Rounding down would drop all rare code, so what it would lose
/// is carried over to the next edge.
fn reduce(profile: &FlowProfile, graph: &Graph, share: f64) -> Vec<u64> {
    let mut owed = 0.0;
    let reduce = |edge: &Edge| {
        let size = profile.instructions(edge) as f64 / edge.count as f64;
        let exact = edge.count as f64 * share;
        let count = if owed + exact.fract() * size >= size / 2.0 { exact.ceil() } else { exact.floor() };
        owed += (exact - count) * size;
        count as u64
    };
    graph.edges.iter().map(reduce).collect()
}

/// The edges of a synthetic trace with `share` of the graph's instructions.
pub fn walk(profile: &FlowProfile, graph: &Graph, share: f64, random: &mut impl Rng) -> Vec<usize> {
    let mut left = reduce(profile, graph, share);
    let kept: Vec<usize> = (0..left.len()).filter(|&edge| left[edge] > 0).collect();
    let mut outgoing = vec![Vec::new(); graph.nodes as usize];
    kept.iter().for_each(|&edge| outgoing[graph.edges[edge].from as usize].push(edge));
    let (mut path, mut choices) = (Vec::new(), &kept);
    loop {
        let mut among = |edges: &[usize]| pick(edges.iter().map(|&edge| left[edge]), random).map(|at| edges[at]);
        // At a dead end, the walk goes on anywhere.
        let Some(edge) = among(choices).or_else(|| among(&kept)) else { return path };
        left[edge] -= 1;
        path.push(edge);
        choices = &outgoing[graph.edges[edge].to as usize];
    }
}
