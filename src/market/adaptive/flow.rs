//! The cheapest circulation in a network, by the network simplex method.
//!
//! Arcs may be added to a solved network, and the next solve starts from the last one. All numbers
//! are whole, so that a result repeats exactly.

/// The node that every other hangs from at first.
pub(super) const ROOT: usize = 0;
/// Above the cost of any path.
const PROHIBITIVE: i64 = 1 << 56;
const NONE: usize = usize::MAX;

#[derive(Debug, Clone)]
pub(super) struct Flow {
    arcs: Vec<Arc>,
    nodes: Vec<Node>,
    /// Where the search for an arc to enter the tree goes on.
    cursor: usize,
}

#[derive(Debug, Clone, Copy)]
struct Arc {
    from: u32,
    to: u32,
    cost: i64,
    capacity: i64,
    flow: i64,
    /// 1 if it is empty, −1 if it is full, and 0 if it is in the tree or can carry nothing.
    bound: i64,
}

/// A node's place in the spanning tree.
#[derive(Debug, Clone, Copy)]
struct Node {
    potential: i64,
    depth: usize,
    parent: usize,
    /// The arc to or from its parent.
    arc: usize,
    child: usize,
    previous: usize,
    next: usize,
}

impl Flow {
    pub fn new() -> Self {
        Self { arcs: Vec::new(), nodes: vec![Node::LOOSE], cursor: 0 }
    }

    pub fn node(&mut self) -> usize {
        let node = self.nodes.len();
        let arc = self.arc(node, ROOT, i64::MAX, PROHIBITIVE);
        self.arcs[arc].bound = 0;
        self.nodes.push(Node { potential: -PROHIBITIVE, depth: 1, ..Node::LOOSE });
        self.hang(node, ROOT, arc);
        node
    }

    pub fn arc(&mut self, from: usize, to: usize, capacity: i64, cost: i64) -> usize {
        let (from, to, bound) = (from as u32, to as u32, i64::from(capacity > 0));
        self.arcs.push(Arc { from, to, cost, capacity: capacity.max(0), flow: 0, bound });
        self.arcs.len() - 1
    }

    pub fn on(&self, arc: usize) -> i64 {
        self.arcs[arc].flow
    }

    pub fn spare(&self, arc: usize) -> i64 {
        self.arcs[arc].capacity - self.arcs[arc].flow
    }

    /// The most that a unit on a new arc like this could save.
    pub fn saving(&self, from: usize, to: usize, cost: i64) -> i64 {
        (self.nodes[to].potential - self.nodes[from].potential - cost).max(0)
    }

    /// The cost of the flow, counting what an arc of negative cost does *not* carry as a loss.
    pub fn cost(&self) -> f64 {
        let counted = |arc: &Arc| if arc.cost < 0 { arc.flow - arc.capacity } else { arc.flow };
        self.arcs.iter().map(|arc| arc.cost as f64 * counted(arc) as f64).sum()
    }

    /// The flow is feasible after every step, and the tree stays strongly feasible, so this ends.
    pub fn solve(&mut self) {
        while let Some(arc) = self.entering() {
            self.pivot(arc);
        }
    }

    /// The most promising arc of the first block that has any.
    fn entering(&mut self) -> Option<usize> {
        let count = self.arcs.len();
        let block = count.isqrt().max(8);
        let (mut best, mut gain, mut seen) = (None, 0, 0);
        while best.is_none() && seen < count {
            let end = (self.cursor + block).min(count);
            for (index, arc) in (self.cursor..).zip(&self.arcs[self.cursor..end]) {
                let change = arc.bound * self.reduced(arc);
                if change < gain {
                    (best, gain) = (Some(index), change);
                }
            }
            seen += end - self.cursor;
            self.cursor = end % count;
        }
        best
    }

    fn reduced(&self, arc: &Arc) -> i64 {
        arc.cost + self.nodes[arc.from as usize].potential - self.nodes[arc.to as usize].potential
    }

    /// Sends flow round the cycle that `entering` closes: down to `tail`, across, and up from `head`.
    fn pivot(&mut self, entering: usize) {
        let arc = self.arcs[entering];
        let (from, to) = (arc.from as usize, arc.to as usize);
        let (tail, head) = if arc.bound > 0 { (from, to) } else { (to, from) };
        let top = self.meeting(tail, head);
        let (mut amount, mut leaving) = (arc.capacity, None);
        for (mut node, upward) in [(tail, false), (head, true)] {
            while node != top {
                let link = &self.arcs[self.nodes[node].arc];
                let along = (link.from as usize == node) == upward;
                let spare = if along { link.capacity - link.flow } else { link.flow };
                // Of equal bottlenecks the last one on the way round must leave.
                if spare < amount || upward && spare == amount {
                    (amount, leaving) = (spare, Some((node, upward)));
                }
                node = self.nodes[node].parent;
            }
        }
        if amount > 0 {
            self.arcs[entering].flow += arc.bound * amount;
            for (mut node, upward) in [(tail, false), (head, true)] {
                while node != top {
                    let link = &mut self.arcs[self.nodes[node].arc];
                    let along = (link.from as usize == node) == upward;
                    link.flow += if along { amount } else { -amount };
                    node = self.nodes[node].parent;
                }
            }
        }
        let Some((cut, upward)) = leaving else {
            self.arcs[entering].bound = -arc.bound;
            return;
        };
        let left = &mut self.arcs[self.nodes[cut].arc];
        left.bound = if left.flow == 0 { 1 } else { -1 };
        self.arcs[entering].bound = 0;
        let (inside, outside) = if upward { (head, tail) } else { (tail, head) };
        let shift = if inside == to { self.reduced(&arc) } else { -self.reduced(&arc) };
        self.graft(cut, inside, outside, entering);
        self.renumber(inside, shift);
    }

    fn meeting(&self, mut a: usize, mut b: usize) -> usize {
        while a != b {
            if self.nodes[a].depth > self.nodes[b].depth {
                a = self.nodes[a].parent;
            } else {
                b = self.nodes[b].parent;
            }
        }
        a
    }

    /// Cuts off the subtree at `cut`, and hangs it by its node `node` from `parent`.
    fn graft(&mut self, cut: usize, mut node: usize, mut parent: usize, mut arc: usize) {
        loop {
            let old = self.nodes[node];
            match old.previous {
                NONE => self.nodes[old.parent].child = old.next,
                previous => self.nodes[previous].next = old.next,
            }
            if old.next != NONE {
                self.nodes[old.next].previous = old.previous;
            }
            self.hang(node, parent, arc);
            if node == cut {
                return;
            }
            (parent, arc, node) = (node, old.arc, old.parent);
        }
    }

    fn hang(&mut self, node: usize, parent: usize, arc: usize) {
        let next = std::mem::replace(&mut self.nodes[parent].child, node);
        if next != NONE {
            self.nodes[next].previous = node;
        }
        self.nodes[node] = Node { parent, arc, previous: NONE, next, ..self.nodes[node] };
    }

    /// Mends the depths and potentials of the subtree at `top`.
    fn renumber(&mut self, top: usize, shift: i64) {
        let mut node = top;
        loop {
            self.nodes[node].depth = self.nodes[self.nodes[node].parent].depth + 1;
            self.nodes[node].potential += shift;
            if self.nodes[node].child != NONE {
                node = self.nodes[node].child;
                continue;
            }
            while node != top && self.nodes[node].next == NONE {
                node = self.nodes[node].parent;
            }
            if node == top {
                return;
            }
            node = self.nodes[node].next;
        }
    }
}

impl Node {
    const LOOSE: Self = Self {
        potential: 0,
        depth: 0,
        parent: NONE,
        arc: NONE,
        child: NONE,
        previous: NONE,
        next: NONE,
    };
}
