//! Chains of functions, in which each one's answer is the next one's event.

/// By the numbers of the plan's handlers. A handler that is alone is a chain of one.
pub struct Chains {
    next: Vec<Option<usize>>,
    /// The first handler of each chain.
    heads: Vec<usize>,
}

impl Chains {
    /// An error has a handler whose `next` is wrong, and what is wrong with it.
    pub fn new(next: Vec<Option<usize>>) -> Result<Self, (usize, &'static str)> {
        let all = || 0..next.len();
        if let Some(own) =
            all().find(|&own| next[own].is_some() && next[..own].contains(&next[own]))
        {
            return Err((
                own,
                "a function can follow only one other, since it always gets the same event",
            ));
        }
        let heads = all().filter(|&own| !next.contains(&Some(own))).collect();
        let chains = Self { next, heads };
        let reached = Vec::from_iter(chains.all().flatten());
        match (0..chains.handlers()).find(|own| !reached.contains(own)) {
            Some(own) => Err((own, "this chain leads back to itself")),
            None => Ok(chains),
        }
    }

    pub fn handlers(&self) -> usize {
        self.next.len()
    }

    /// The handlers of each chain, in their order.
    pub fn all(&self) -> impl ExactSizeIterator<Item = Vec<usize>> {
        let follow = |&head| std::iter::successors(Some(head), |&own| self.next[own]).collect();
        self.heads.iter().map(follow)
    }

    /// The deployed functions of the traffic take the chains in turn. Each *stage*, a handler in
    /// one of them, has a number and instances of its own. This gives the first.
    pub fn first_stage(&self, deployed: usize) -> usize {
        deployed * self.handlers() + self.heads[deployed % self.heads.len()]
    }

    pub fn handler(&self, stage: usize) -> usize {
        stage % self.handlers()
    }

    pub fn next_stage(&self, stage: usize) -> Option<usize> {
        let handler = self.handler(stage);
        Some(stage - handler + self.next[handler]?)
    }
}
