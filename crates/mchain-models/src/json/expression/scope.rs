//! What names mean, and the compiling of an expression that uses them. Loops are written out.

use std::cell::Cell;

use indexmap::IndexMap;
use mchain_core::sum::two_sum;
use mchain_core::{Cause, Error, Result, text};

use super::advice;
use super::parser::{Node, Reduction, Syntax, Word};
use crate::engine::{Binary, Element, Expression, Item};
use crate::wording::{abridged, suggestion};

/// The most operations that the loops and arrays of one model may be written out to.
const MOST_UNROLLED: usize = 2_000_000;

/// A sum of constants that loses more than this share of its smaller term is one that [`Scope::keep_small_terms`] keeps.
const LOST_SHARE: f64 = 1e-12;

/// The indices of the loops around an expression, and their values.
pub(crate) type Indices<'a> = [(&'a str, f64)];

#[derive(Clone, Debug, Default)]
pub(crate) struct Scope {
    meanings: IndexMap<String, Meaning>,
    unrolled: Cell<usize>,
    keeps_small_terms: bool,
}

#[derive(Clone, Debug)]
enum Meaning {
    Item(Item),
    /// A name of the model that cannot be used here: what it is, and the help.
    Barred(&'static str, &'static str),
}

impl Scope {
    pub(crate) fn get(&self, name: &str) -> Option<&Item> {
        self.meanings.get(name).and_then(|meaning| if let Meaning::Item(item) = meaning { Some(item) } else { None })
    }

    pub(crate) fn define(&mut self, name: &str, item: Item) {
        self.meanings.insert(name.to_owned(), Meaning::Item(item));
    }

    /// Defines a name that a parameter may have too. It is then an error to use it, which says that it `is` both.
    pub(crate) fn define_or_clash(&mut self, name: &str, value: Expression, is: &'static str) {
        let meaning = match self.get(name) {
            Some(_) => Meaning::Barred(is, "rename the parameter"),
            None => Meaning::Item(Item::Value(value)),
        };
        self.meanings.insert(name.to_owned(), meaning);
    }

    /// Says what each of `names` `is`, to whoever uses one that has no meaning here.
    pub(crate) fn bar(
        &mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
        is: &'static str,
        help: &'static str,
    ) {
        for name in names {
            self.meanings.entry(name.into()).or_insert(Meaning::Barred(is, help));
        }
    }

    /// Leaves `1 - 1e-18` and `0.999999999999999999` as differences, which a double would round to 1.
    pub(crate) fn keep_small_terms(&mut self) {
        self.keeps_small_terms = true;
    }

    /// `left operator right`, as one constant if it is one, unless that loses a term that is to be kept.
    fn join(&self, left: Expression, operator: Binary, right: Expression) -> Expression {
        if self.keeps_small_terms
            && matches!(operator, Binary::Add | Binary::Subtract)
            && let Some((a, b)) = left.constant().zip(right.constant())
            && two_sum(a, if operator == Binary::Add { b } else { -b }).1.abs() > LOST_SHARE * a.abs().min(b.abs())
        {
            return Expression::Fold(Box::new(left), vec![(operator, right)]);
        }
        left.then(operator, right)
    }

    /// Counts `operations` that a loop or an array at `path` gives rise to.
    pub(crate) fn unroll(&self, operations: usize, path: &str) -> Result<()> {
        self.unrolled.set(self.unrolled.get().saturating_add(operations));
        if self.unrolled.get() <= MOST_UNROLLED {
            return Ok(());
        }
        let at = if path.is_empty() { String::new() } else { format!(" at {path}") };
        Err(Cause::SizeLimit
            .error(format!("written out, the model's loops pass {} operations{at}", text::count(MOST_UNROLLED)))
            .with_help("lower the counts, or name a sum in `formulas` so that it is written out once"))
    }

    pub(crate) fn compile(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<Expression> {
        Compiler { scope: self, syntax, indices: indices.to_vec() }.number(&syntax.root)
    }

    /// The value of an expression that does not depend on the state. It may not be finite.
    pub(crate) fn value(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<f64> {
        Compiler { scope: self, syntax, indices: indices.to_vec() }.constant(&syntax.root, 0)
    }

    /// Likewise, where it counts the rounds of a loop.
    pub(crate) fn count(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<usize> {
        Compiler { scope: self, syntax, indices: indices.to_vec() }.count(&syntax.root, 0)
    }

    /// Likewise, where it may be a list as well.
    pub(crate) fn item(&self, syntax: &Syntax<'_>) -> Result<Item> {
        let mut compiler = Compiler { scope: self, syntax, indices: Vec::new() };
        if let Node::Name(name, indices) = &syntax.root
            && let (list @ Item::List(_), unresolved) = compiler.select(*name, indices)?
            && unresolved.is_empty()
        {
            return Ok(list);
        }
        compiler.constant(&syntax.root, 0).map(|value| Item::Value(Expression::Constant(value)))
    }
}

struct Compiler<'a> {
    scope: &'a Scope,
    syntax: &'a Syntax<'a>,
    indices: Vec<(&'a str, f64)>,
}

impl<'a> Compiler<'a> {
    fn number(&mut self, node: &'a Node<'a>) -> Result<Expression> {
        self.scope.unroll(usize::from(!self.indices.is_empty()), self.syntax.path())?;
        match node {
            Node::Number(number) => Ok(Expression::Constant(*number)),
            &Node::Nines { number, shortfall } if self.scope.keeps_small_terms => {
                let whole = Expression::Constant(number.round());
                Ok(self.scope.join(whole, Binary::Subtract, Expression::Constant(shortfall)))
            }
            Node::Nines { number, .. } => Ok(Expression::Constant(*number)),
            Node::Name(name, indices) => self.element(*name, indices),
            Node::Unary(operator, operand) => Ok(self.number(operand)?.under(*operator)),
            Node::Chain(first, steps) => {
                let mut left = self.number(first)?;
                for (operator, operand) in steps {
                    left = self.scope.join(left, *operator, self.number(operand)?);
                }
                Ok(left)
            }
            Node::If(parts) => self.choice(parts),
            Node::Reduction(reduction) if reduction.loops.is_empty() => self.over_list(reduction),
            Node::Reduction(reduction) => self.over_loops(reduction),
        }
    }

    #[inline(never)]
    fn choice(&mut self, [condition, then, otherwise]: &'a [Node<'a>; 3]) -> Result<Expression> {
        Ok(self.number(condition)?.choose(self.number(then)?, self.number(otherwise)?))
    }

    fn constant(&mut self, node: &'a Node<'a>, position: usize) -> Result<f64> {
        let expression = self.number(node)?;
        if !expression.is_closed() {
            let help = "count to a parameter and leave out terms with `if`, as in sum(if(i < n, mu[i], 0) for i in k)";
            return Err(self.syntax.fault(position, "a count cannot depend on the state", help));
        }
        match expression.fault(&[], &[]) {
            Some((what, help)) => Err(self.syntax.fault(position, &what, &help)),
            None => Ok(expression.evaluate(&[])),
        }
    }

    fn count(&mut self, node: &'a Node<'a>, position: usize) -> Result<usize> {
        let count = self.constant(node, position)?;
        if count < 0.0 || count.fract() != 0.0 {
            let what = format!("the count is {}", text::number(count));
            return Err(self.syntax.fault(position, &what, "a count is a whole number, and not negative"));
        }
        self.scope.unroll(count as usize, self.syntax.path()).map(|()| count as usize)
    }

    fn meaning(&self, Word { text: name, position }: Word<'_>) -> Result<Item> {
        if let Some(&(_, value)) = self.indices.iter().find(|(index, _)| *index == name) {
            return Ok(Item::Value(Expression::Constant(value)));
        }
        let (is, help) = match self.scope.meanings.get(name) {
            Some(Meaning::Item(item)) => return Ok(item.clone()),
            Some(&Meaning::Barred(is, help)) => (is, help.to_owned()),
            None => {
                let usable =
                    self.scope.meanings.keys().map(String::as_str).filter(|name| self.scope.get(name).is_some());
                let known = usable.chain(self.indices.iter().map(|&(index, _)| index));
                let guess = || suggestion(name, "names that can be used here", known);
                ("not a known name", advice::for_word(name).map_or_else(guess, String::from))
            }
        };
        Err(self.syntax.fault(position, &format!("`{}` is {is}", abridged(name)), &help))
    }

    /// What the constant indices lead to, and the rest: those from the first that is not constant or not in range.
    fn select(&mut self, name: Word<'a>, indices: &'a [Node<'a>]) -> Result<(Item, Vec<Expression>)> {
        let (mut item, mut unresolved) = (self.meaning(name)?, Vec::new());
        if indices.len() > item.rank() {
            return Err(self.wrong_rank(name, item.rank()));
        }
        for index in indices {
            let index = self.number(index)?;
            let inner = match (&item, index.constant()) {
                (Item::List(list), Some(index)) if unresolved.is_empty() => list.get(index).cloned(),
                _ => None,
            };
            match inner {
                Some(inner) => item = inner,
                None => unresolved.push(index),
            }
        }
        Ok((item, unresolved))
    }

    #[inline(never)]
    fn element(&mut self, name: Word<'a>, indices: &'a [Node<'a>]) -> Result<Expression> {
        let (item, unresolved) = self.select(name, indices)?;
        match item.rank() - unresolved.len() {
            0 => Ok(indexed(item, unresolved)),
            lacking => Err(self.wrong_rank(name, indices.len() + lacking)),
        }
    }

    #[cold]
    fn wrong_rank(&self, Word { text: name, position }: Word<'_>, rank: usize) -> Error {
        let (what, help) = match rank {
            0 => ("is not a list".to_owned(), "leave out the index"),
            _ => (
                format!(
                    "is a list, whose numbers are written {name}{}",
                    ["[i]", "[j]", "[k]", "…"][..rank.min(4)].concat()
                ),
                "give it that many indices, or take its sum, min or max",
            ),
        };
        self.syntax.fault(position, &format!("`{name}` {what}"), help)
    }

    #[inline(never)]
    fn over_list(&mut self, Reduction { function, operator, term, .. }: &'a Reduction<'a>) -> Result<Expression> {
        if let Node::Name(name, indices) = term {
            let (item, unresolved) = self.select(*name, indices)?;
            if item.rank() > unresolved.len() {
                return Ok(indexed(self.reduced(&item, unresolved.len(), *operator)?, unresolved));
            }
        }
        let name = function.text;
        let help = format!("give it a list, 2 arguments or more, or a loop, as in {name}(q[i] for i in k)");
        Err(self.syntax.fault(function.position, &format!("`{name}` is given a single number"), &help))
    }

    /// `item`, with each list that lies `depth` indices down reduced to one number.
    fn reduced(&self, item: &Item, depth: usize, operator: Binary) -> Result<Item> {
        let Item::List(list) = item else { return Ok(item.clone()) };
        self.scope.unroll(list.items.len(), self.syntax.path())?;
        let items = list.items.iter().map(|item| self.reduced(item, depth.saturating_sub(1), operator));
        let items: Vec<_> = items.collect::<Result<_>>()?;
        if depth > 0 {
            return Ok(Item::list(list.name.clone(), items));
        }
        let terms = items.into_iter().map(|item| indexed(item, Vec::new()));
        Ok(Item::Value(terms.reduce(|left, right| left.then(operator, right)).unwrap_or(Expression::Constant(0.0))))
    }

    #[inline(never)]
    fn over_loops(&mut self, reduction: &'a Reduction<'a>) -> Result<Expression> {
        let mut terms = Vec::new();
        self.add_terms(&reduction.term, &reduction.loops, &mut terms)?;
        let Reduction { function, operator, .. } = *reduction;
        let total = terms.into_iter().reduce(|left, right| left.then(operator, right));
        total.or((operator == Binary::Add).then_some(Expression::Constant(0.0))).ok_or_else(|| {
            self.syntax.fault(
                function.position,
                &format!("`{}` has no terms", function.text),
                "make the count 1 or more",
            )
        })
    }

    fn add_terms(
        &mut self,
        term: &'a Node<'a>,
        loops: &'a [(Word<'a>, Node<'a>)],
        terms: &mut Vec<Expression>,
    ) -> Result<()> {
        let Some(((index, count), inner)) = loops.split_first() else {
            return self.number(term).map(|term| terms.push(term));
        };
        if self.scope.get(index.text).is_some() || self.indices.iter().any(|(outer, _)| *outer == index.text) {
            let what = format!("the index `{}` has a name that is taken", abridged(index.text));
            return Err(self.syntax.fault(index.position, &what, "rename the index"));
        }
        for round in 0..self.count(count, index.position)? {
            self.indices.push((index.text, round as f64));
            self.add_terms(term, inner, terms)?;
            self.indices.pop();
        }
        Ok(())
    }
}

/// The number in `item` at these `indices`, of which there are as many as its rank.
fn indexed(item: Item, indices: Vec<Expression>) -> Expression {
    match item {
        Item::Value(value) => value,
        Item::List(list) => Expression::Element(Box::new(Element { list, indices })),
    }
}
