//! The order in which states are eliminated, grouped into a tree of fronts.

/// A run of states that are eliminated together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Group {
    pub(crate) states: u32,
    /// The subtrees that end just before this group and hang from it.
    pub(crate) children: u32,
}

/// A forest of groups in postorder. Every transition joins a group to itself or to an ancestor.
#[derive(Clone, Debug)]
pub(crate) struct Ordering {
    pub(crate) states: Vec<u32>,
    pub(crate) groups: Vec<Group>,
    pub(crate) name: &'static str,
}

impl Ordering {
    /// All states in one dense group.
    pub(crate) fn whole(states: usize) -> Self {
        let groups = vec![Group { states: states as u32, children: 0 }];
        Self { states: (0..states as u32).collect(), groups, name: "dense" }
    }

    /// The same ordering with `root` taken out of its group and put last, above all trees.
    pub(crate) fn ending_in(&self, root: usize) -> Self {
        let mut moved = self.clone();
        let position = self.states.iter().position(|&state| state as usize == root).expect("every state is ordered");
        moved.states[position..].rotate_left(1);
        let mut end = 0;
        for group in &mut moved.groups {
            end += group.states as usize;
            if position < end {
                group.states -= 1;
                break;
            }
        }
        let trees = self.groups.iter().fold(0, |trees, group| trees + 1 - group.children);
        moved.groups.push(Group { states: 1, children: trees });
        moved
    }
}
