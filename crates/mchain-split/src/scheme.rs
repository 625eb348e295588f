//! A splitting with its relaxation, blocks and pin.

use std::sync::Arc;

use mchain_core::{Error, Levels, Result, text};

use crate::order::Order;
use crate::{Blocks, Pin, Relax, Splitting};

/// Everything that defines the iteration x ← M⁻¹(Nx + b).
///
/// It starts unrelaxed, on the chain's levels, with a heavy state pinned. It is checked when it is used.
///
/// ```
/// use mchain_split::{Blocks, Relax, Scheme, Splitting};
///
/// let stsor2 = Scheme::new(Splitting::Stair1).omega(1.52).relax(Relax::Coupling).blocks(Blocks::Size(21));
/// let red_black = Scheme::substitution([0, 2, 4, 1, 3]).blocks(Blocks::Points);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Scheme {
    rule: Rule,
    blocks: Blocks,
    levels: Option<Arc<Levels>>,
    pub(crate) omega: f64,
    pub(crate) relax: Relax,
    pub(crate) pin: Pin,
}

#[derive(Clone, Debug)]
enum Rule {
    Named(Splitting),
    Substitution(Arc<[usize]>),
}

impl Scheme {
    /// One of the named splittings.
    pub fn new(splitting: Splitting) -> Self {
        Self::with_rule(Rule::Named(splitting))
    }

    /// The substitution splitting that solves the blocks in `order`, which lists each once.
    ///
    /// M holds Aᵢⱼ wherever block j comes no later than block i. This covers the generalised staircases.
    pub fn substitution(order: impl IntoIterator<Item = usize>) -> Self {
        Self::with_rule(Rule::Substitution(order.into_iter().collect()))
    }

    fn with_rule(rule: Rule) -> Self {
        Self { rule, blocks: Blocks::default(), levels: None, omega: 1.0, relax: Relax::default(), pin: Pin::default() }
    }

    /// Sets the relaxation parameter ω, which must be above 0.
    pub fn omega(self, omega: f64) -> Self {
        Self { omega, ..self }
    }

    /// Sets where ω enters M.
    pub fn relax(self, relax: Relax) -> Self {
        Self { relax, ..self }
    }

    /// Sets the blocks by a rule.
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { blocks, levels: None, ..self }
    }

    /// Sets the blocks one by one.
    pub fn levels(self, levels: Levels) -> Self {
        Self { levels: Some(Arc::new(levels)), ..self }
    }

    /// Sets the pinned state of a chain. A nonsingular matrix needs none, and ignores this.
    pub fn pin(self, pin: Pin) -> Self {
        Self { pin, ..self }
    }

    pub(crate) fn splitting(self, splitting: Splitting) -> Self {
        Self { rule: Rule::Named(splitting), ..self }
    }

    /// The blocks of a matrix that has `states` rows, and perhaps `own` levels.
    pub(crate) fn partition(&self, states: usize, own: Option<&Levels>) -> Result<Levels> {
        let Some(levels) = self.levels.as_deref() else { return self.blocks.partition(states, own) };
        if levels.states() != states {
            return Err(Error::input(format!("the blocks cover {} states, but there are {states}", levels.states()))
                .with_help(format!("make the block sizes add up to {states}")));
        }
        Ok(levels.clone())
    }

    pub(crate) fn order(&self, blocks: usize) -> Result<Order> {
        match &self.rule {
            Rule::Named(splitting) => Ok(Order::of(*splitting)),
            Rule::Substitution(sequence) => Order::listed(sequence, blocks),
        }
    }
}

impl From<Splitting> for Scheme {
    fn from(splitting: Splitting) -> Self {
        Self::new(splitting)
    }
}

pub(crate) fn check_omega(omega: f64) -> Result<()> {
    if omega > 0.0 && omega.is_finite() {
        return Ok(());
    }
    Err(Error::input(format!("omega is {}, but it must be a positive number", text::number(omega)))
        .with_help("1 is no relaxation; useful values mostly lie between 0 and 2"))
}
