//! Which node should run which site. Nodes that see the same leases come to the same answer.

use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Gives every node as many sites as any other, to within one, and leaves sites where they are if it can.
pub fn place<'a>(
    sites: &BTreeSet<&'a str>,
    nodes: &BTreeSet<&'a str>,
    holder: impl Fn(&str) -> Option<&'a str>,
) -> HashMap<&'a str, &'a str> {
    let quota = |rank| (sites.len() + nodes.len() - 1 - rank) / nodes.len();
    let mut vacant: BTreeMap<_, _> =
        nodes.iter().enumerate().map(|(n, id)| (*id, quota(n))).collect();
    let (mut placed, mut unplaced) = (HashMap::new(), Vec::new());
    for &site in sites {
        match holder(site).and_then(|node| Some((node, vacant.get_mut(node)?))) {
            Some((node, vacant)) if *vacant > 0 => {
                *vacant -= 1;
                placed.insert(site, node);
            }
            _ => unplaced.push(site),
        }
    }
    let places = vacant.into_iter().flat_map(|(node, vacant)| std::iter::repeat_n(node, vacant));
    placed.extend(unplaced.into_iter().zip(places));
    placed
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const NODES: [&str; 5] = ["a", "b", "c", "d", "e"];

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn shares_are_even_and_settle(
            held in prop::collection::vec(prop::option::of(prop::sample::select(&NODES[..])), 0..30),
            count in 2..=NODES.len(),
            leaver in 0..2usize,
        ) {
            let names: Vec<_> = (0..held.len()).map(|site| site.to_string()).collect();
            let sites = names.iter().map(String::as_str).collect();
            let mut nodes: BTreeSet<_> = NODES[..count].iter().copied().collect();
            let placed = place(&sites, &nodes, |site| held[site.parse::<usize>().unwrap()]);
            prop_assert_eq!(placed.len(), held.len());
            for node in &nodes {
                let share = placed.values().filter(|holder| *holder == node).count();
                prop_assert!((held.len() / count..=held.len().div_ceil(count)).contains(&share));
            }
            prop_assert_eq!(&place(&sites, &nodes, |site| Some(placed[site])), &placed);

            nodes.remove(NODES[leaver]);
            let after = place(&sites, &nodes, |site| Some(placed[site]));
            prop_assert!(placed.iter().all(|(site, node)| after[site] == *node || *node == NODES[leaver]));
        }
    }

    #[test]
    fn no_node_gets_no_site() {
        assert!(place(&["garage"].into(), &[].into(), |_| Some("gone")).is_empty());
    }
}
