use super::graph::{Code, Edge, FlowProfile, Graph};
use super::links::{Link, LinkFinder};
use super::tally::Tally;
use super::walk::walk;
use dunlin_trace::GuestAddr;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

fn random() -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(1)
}

/// Each edge as its two nodes and its count, and each block of 10 instructions.
fn walked(edges: &[(u32, u32, u64)], share: f64) -> Vec<usize> {
    let code = Code { instructions: 10, lines: 1, uops: Vec::new(), inputs: Vec::new(), first_site: 0 };
    let edge = |&(from, to, count): &(u32, u32, u64)| Edge { from, to, count, ..Edge::default() };
    let graph = Graph { nodes: 3, edges: edges.iter().map(edge).collect() };
    walk(&FlowProfile { code: vec![code], graphs: Vec::new() }, &graph, share, &mut random())
}

#[test]
fn a_walk_follows_the_edges_and_uses_each_as_often_as_the_reduced_graph_has_it() {
    // The first-order graph of the paper's sequence AABAABCABC, repeated.
    let edges = [(0, 0, 2000), (0, 1, 3000), (1, 0, 1000), (1, 2, 2000), (2, 0, 2000)];
    let path = walked(&edges, 0.1);
    assert_eq!(
        [0, 1, 2, 3, 4].map(|edge| path.iter().filter(|&&taken| taken == edge).count()),
        [200, 300, 100, 200, 200]
    );
    // It jumps only when a node is used up.
    assert!(path.windows(2).filter(|pair| edges[pair[0]].1 != edges[pair[1]].0).count() <= 3);
}

#[test]
fn code_too_rare_for_the_reduced_graph_keeps_its_share_together() {
    assert_eq!(walked(&[(0, 0, 1); 1000], 0.01).len(), 10);
}

#[test]
fn draws_follow_the_counts_of_their_context() {
    let (mut tally, mut random) = (Tally::default(), random());
    [(1, 'b'), (0, 'a'), (1, 'c'), (1, 'c'), (2, 'd'), (1, 'c')].into_iter().for_each(|value| tally.add(value));
    let mut share = |context, wanted| {
        (0..6000).filter(|_| tally.draw_given(context, &mut random).unwrap().1 == wanted).count() as f64 / 6000.0
    };
    for (context, value, expected) in
        [(Some(1), 'c', 0.75), (Some(0), 'a', 1.0), (Some(7), 'c', 0.5), (None, 'd', 1.0 / 6.0)]
    {
        assert!((share(context, value) - expected).abs() < 0.02, "{value} given {context:?}");
    }
}

#[test]
fn a_load_is_linked_to_the_store_of_its_address_or_the_miss_of_its_line() {
    let mut finder = LinkFinder::new();
    finder.add_sites(3);
    for (site, address, writes, missed) in
        [(0, 0x1000, true, false), (0, 0x1008, true, false), (1, 0x2040, false, true)]
    {
        finder.observe(site, GuestAddr(address), writes, missed);
    }
    let links = [0x1008, 0x1000, 0x2048, 0x1010].map(|address| finder.observe(2, GuestAddr(address), false, false));
    assert_eq!(
        links,
        [Link::Store { site: 0, age: 0 }, Link::Store { site: 0, age: 1 }, Link::Miss { site: 1 }, Link::None]
    );
}
