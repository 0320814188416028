//! The cheapest circulation in a network, by the network simplex method.
//!
//! Arcs may be added to a solved network, and the next solve starts from the last one. All numbers
//! are whole, so that a result repeats exactly.

/// The root of the spanning tree.
pub const ROOT: usize = 0;
/// Above the cost of any path.
const ARTIFICIAL_COST: i64 = 1 << 56;

#[derive(Debug, Clone)]
pub struct Flow {
    arcs: Vec<Arc>,
    /// By arc. Most of a solve is spent reading these and the potentials, so both are kept dense.
    steps: Vec<Step>,
    nodes: Vec<Node>,
    /// By node.
    potentials: Vec<i64>,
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
}

/// The way that more can be sent: along an empty arc, or back along a full one. An arc that is in
/// the tree or can carry nothing has the default, which gains nothing.
#[derive(Debug, Clone, Copy, Default)]
struct Step {
    tail: u32,
    head: u32,
    cost: i64,
}

/// A node's place in the spanning tree.
#[derive(Debug, Clone, Copy, Default)]
struct Node {
    depth: usize,
    parent: usize,
    /// The arc to or from its parent.
    arc: usize,
    /// Its neighbours in a ring of all nodes, in which each is followed by its subtree.
    previous: usize,
    next: usize,
}

impl Flow {
    pub fn new() -> Self {
        let (nodes, potentials) = (vec![Node::default()], vec![0]);
        Self { arcs: Vec::new(), steps: Vec::new(), nodes, potentials, cursor: 0 }
    }

    pub fn node(&mut self) -> usize {
        let node = self.nodes.len();
        let arc = self.arc(node, ROOT, i64::MAX, ARTIFICIAL_COST);
        self.steps[arc] = Step::default();
        self.nodes.push(Node { depth: 1, ..Node::default() });
        self.potentials.push(-ARTIFICIAL_COST);
        self.hang((node, node), ROOT, arc);
        node
    }

    pub fn arc(&mut self, from: usize, to: usize, capacity: i64, cost: i64) -> usize {
        let (from, to) = (from as u32, to as u32);
        let arc = Arc { from, to, cost, capacity: capacity.max(0), flow: 0 };
        self.steps.push(if capacity > 0 { arc.step() } else { Step::default() });
        self.arcs.push(arc);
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
        (self.potentials[to] - self.potentials[from] - cost).max(0)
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
            for (index, step) in (self.cursor..).zip(&self.steps[self.cursor..end]) {
                let change = self.reduced(step);
                if change < gain {
                    (best, gain) = (Some(index), change);
                }
            }
            seen += end - self.cursor;
            self.cursor = end % count;
        }
        best
    }

    fn reduced(&self, step: &Step) -> i64 {
        step.cost + self.potentials[step.tail as usize] - self.potentials[step.head as usize]
    }

    /// Sends flow round the cycle that `entering` closes: down to `tail`, across, and up from `head`.
    fn pivot(&mut self, entering: usize) {
        let (arc, step) = (self.arcs[entering], self.steps[entering]);
        let (tail, head) = (step.tail as usize, step.head as usize);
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
            self.arcs[entering].flow += if arc.flow == 0 { amount } else { -amount };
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
            self.steps[entering] = self.arcs[entering].step();
            return;
        };
        let left = self.nodes[cut].arc;
        self.steps[left] = self.arcs[left].step();
        self.steps[entering] = Step::default();
        let (inside, outside) = if upward { (head, tail) } else { (tail, head) };
        let shift = if upward { self.reduced(&step) } else { -self.reduced(&step) };
        self.graft(cut, inside, (outside, entering), shift);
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

    /// Cuts off the subtree at `cut`, hangs it by its node `node` from `parent`, and shifts its potentials.
    fn graft(
        &mut self,
        cut: usize,
        mut node: usize,
        (mut parent, mut arc): (usize, usize),
        shift: i64,
    ) {
        loop {
            let old = self.nodes[node];
            let depth = self.nodes[parent].depth + 1;
            let (mut last, mut after) = (node, node);
            while after == node || self.nodes[after].depth > old.depth {
                let moved = &mut self.nodes[after];
                moved.depth = moved.depth - old.depth + depth;
                self.potentials[after] += shift;
                (last, after) = (after, moved.next);
            }
            self.join(old.previous, after);
            self.hang((node, last), parent, arc);
            if node == cut {
                return;
            }
            (parent, arc, node) = (node, old.arc, old.parent);
        }
    }

    /// Puts the subtree that runs from `top` to `last` into the ring, under `parent`.
    fn hang(&mut self, (top, last): (usize, usize), parent: usize, arc: usize) {
        self.join(last, self.nodes[parent].next);
        self.join(parent, top);
        (self.nodes[top].parent, self.nodes[top].arc) = (parent, arc);
    }

    fn join(&mut self, first: usize, second: usize) {
        self.nodes[first].next = second;
        self.nodes[second].previous = first;
    }
}

impl Arc {
    /// For an arc that is empty or full.
    fn step(&self) -> Step {
        match self.flow {
            0 => Step { tail: self.from, head: self.to, cost: self.cost },
            _ => Step { tail: self.to, head: self.from, cost: -self.cost },
        }
    }
}
