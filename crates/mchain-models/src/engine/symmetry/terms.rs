//! Terms that are stored once each, so that two are equal exactly if their numbers are.

use std::hash::BuildHasher;
use std::mem::Discriminant;

use foldhash::quality::FixedState;
use indexmap::IndexSet;

use crate::engine::expression::{Binary, Unary};
use crate::engine::program::Part;

/// The number of a term. It is greater than those of its operands, and a variable's is its index.
pub(super) type Id = usize;

/// The image of a term, where that is no term at all.
const MISSING: Id = Id::MAX;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Head {
    Variable(usize),
    /// By its bits.
    Number(u64),
    /// Whether the state has no transition.
    Deadlock,
    Unary(Discriminant<Unary>),
    Binary(Discriminant<Binary>),
    /// An operator whose two operands may be in either order.
    Commuting(Discriminant<Binary>),
    /// An operator whose operands may be in any order, and grouped in any way.
    Merged(Discriminant<Binary>),
    /// An operator that is applied to one bag of operands after another.
    InTurn(Discriminant<Binary>),
    Within,
    Cases,
    Element,
    /// Any one of these ways to fire.
    Choice,
    /// All of these at once.
    Joint,
    Tuple,
    Bag,
}

impl Head {
    fn is_ordered(self) -> bool {
        !matches!(self, Self::Commuting(_) | Self::Merged(_) | Self::Choice | Self::Joint | Self::Bag)
    }
}

#[derive(PartialEq, Eq, Hash)]
pub(super) struct Term {
    pub head: Head,
    pub operands: Vec<Id>,
}

impl Term {
    fn new(head: Head, mut operands: Vec<Id>) -> Self {
        if !head.is_ordered() {
            operands.sort_unstable();
        }
        Self { head, operands }
    }
}

pub(super) struct Terms {
    all: IndexSet<Term, FixedState>,
    variables: usize,
    /// Whether each term is in the root, which is the last that this covers.
    is_in_root: Vec<bool>,
}

/// The variable that each variable becomes.
pub(super) struct Permutation(Vec<Id>);

impl Permutation {
    /// Each of `parts` becomes the next, and the last the first. They have as many variables each.
    pub(super) fn rotating(terms: &Terms, parts: &[&Part]) -> Self {
        let mut images: Vec<Id> = (0..terms.variables).collect();
        for (part, next) in parts.iter().zip(parts.iter().cycle().skip(1)) {
            part.iter().zip(*next).for_each(|(&variable, &image)| images[variable] = image);
        }
        Self(images)
    }
}

fn hash(value: impl std::hash::Hash) -> u64 {
    FixedState::default().hash_one(value)
}

impl Terms {
    pub(super) fn of_variables(variables: usize) -> Self {
        let all = (0..variables).map(|variable| Term::new(Head::Variable(variable), Vec::new())).collect();
        Self { all, variables, is_in_root: Vec::new() }
    }

    pub(super) fn add(&mut self, head: Head, operands: Vec<Id>) -> Id {
        self.all.insert_full(Term::new(head, operands)).0
    }

    pub(super) fn get(&self, id: Id) -> &Term {
        &self.all[id]
    }

    /// The number that a term is, if it is one.
    pub(super) fn number(&self, id: Id) -> Option<f64> {
        if let Head::Number(bits) = self.get(id).head { Some(f64::from_bits(bits)) } else { None }
    }

    /// Makes these `facts` all that a permutation must leave as they are.
    pub(super) fn with_root(mut self, facts: Vec<Id>) -> Self {
        let root = self.add(Head::Tuple, facts);
        self.is_in_root = vec![false; root + 1];
        self.is_in_root[root] = true;
        for id in (0..=root).rev() {
            if self.is_in_root[id] {
                self.all[id].operands.iter().for_each(|&operand| self.is_in_root[operand] = true);
            }
        }
        self
    }

    /// Whether a permutation leaves the root as it is. If not, the error is the number of terms that it took to tell.
    pub(super) fn check(&self, Permutation(mut images): Permutation) -> Result<(), usize> {
        for (id, &is_in_root) in self.is_in_root.iter().enumerate().skip(self.variables) {
            let image = if is_in_root { self.image(id, &images) } else { id };
            if image == MISSING {
                return Err(id);
            }
            images.push(image);
        }
        if images.last() == Some(&(images.len() - 1)) { Ok(()) } else { Err(images.len()) }
    }

    /// What each term becomes. Where that is no term, it is a number that none has.
    pub(super) fn images(&self, Permutation(mut images): Permutation) -> Vec<Id> {
        for id in self.variables..self.all.len() {
            images.push(self.image(id, &images));
        }
        images
    }

    /// What a term becomes, given the `images` of those before it.
    fn image(&self, id: Id, images: &[Id]) -> Id {
        let Term { head, operands } = self.get(id);
        if operands.iter().all(|&operand| images[operand] == operand) {
            return id;
        }
        let image = Term::new(*head, operands.iter().map(|&operand| images[operand]).collect());
        self.all.get_index_of(&image).unwrap_or(MISSING)
    }

    /// A hash of each term that tells variables apart only by their `kinds`.
    pub(super) fn shapes(&self, kinds: impl Iterator<Item = usize>) -> Vec<u64> {
        let mut shapes: Vec<u64> = kinds.map(hash).collect();
        for Term { head, operands } in self.all.iter().skip(self.variables) {
            let placed = Self::places(*head, operands).map(|(place, operand)| hash((place, shapes[operand])));
            shapes.push(hash((head, placed.fold(0, u64::wrapping_add))));
        }
        shapes
    }

    /// For each variable, a hash of the ways that lead to it from the root. A symmetry cannot change it.
    pub(super) fn roles(&self) -> Vec<u64> {
        let shapes = self.shapes(std::iter::repeat_n(0, self.variables));
        let mut roles = vec![0_u64; self.is_in_root.len()];
        for id in (0..roles.len()).rev().filter(|&id| self.is_in_root[id]) {
            let Term { head, operands } = self.get(id);
            for (place, operand) in Self::places(*head, operands) {
                roles[operand] = roles[operand].wrapping_add(hash((roles[id], shapes[id], place)));
            }
        }
        roles.truncate(self.variables);
        roles
    }

    /// Each operand after its place, which is 0 where the order does not count.
    fn places(head: Head, operands: &[Id]) -> impl Iterator<Item = (usize, Id)> {
        operands.iter().enumerate().map(move |(place, &operand)| (if head.is_ordered() { place } else { 0 }, operand))
    }
}
