//! What names mean, and the compiling of an expression that uses them. Loops are written out.

mod calls;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::sum::two_sum;
use mchain_core::{Cause, Error, Result, text};

use super::advice;
use super::parser::{Node, Reduction, Syntax, Word};
use crate::engine::{Binary, Element, Expression, Formulas, Item};
use crate::wording::{abridged, suggestion};
pub(crate) use calls::Function;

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
    hoisted: Option<RefCell<Hoisted>>,
}

/// The sums, minima and maxima that are the same in every round of the loops around them.
#[derive(Clone, Debug)]
struct Hoisted {
    formulas: Formulas,
    /// What stands for each, by the text that it is in and its position there.
    known: HashMap<(String, usize), Expression>,
}

#[derive(Clone, Debug)]
enum Meaning {
    Item(Item),
    Function(Arc<Function>),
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

    /// Runs `compile`, in which each sum, minimum or maximum that a loop would only repeat is added to `formulas`.
    ///
    /// Otherwise `sum(q)` in the rate of each of k queues would cost k² in every state.
    pub(crate) fn hoisting(
        mut self,
        formulas: Formulas,
        compile: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Formulas> {
        self.hoisted = Some(RefCell::new(Hoisted { formulas, known: HashMap::new() }));
        compile(&self)?;
        Ok(self.hoisted.expect("it was just set").into_inner().formulas)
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
        Compiler::new(self, syntax, indices).number(&syntax.root)
    }

    /// The value of an expression that does not depend on the state. It may not be finite.
    pub(crate) fn value(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<f64> {
        Compiler::new(self, syntax, indices).constant(&syntax.root, 0, FIXED_NUMBER)
    }

    /// Likewise, where it counts the rounds of a loop.
    pub(crate) fn count(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<usize> {
        Compiler::new(self, syntax, indices).count(&syntax.root, 0)
    }

    /// Likewise, where it may be a list as well.
    pub(crate) fn item(&self, syntax: &Syntax<'_>, indices: &Indices<'_>) -> Result<Item> {
        match Compiler::new(self, syntax, indices).list(&syntax.root)? {
            Some(list) => Ok(list),
            None => self.value(syntax, indices).map(|value| Item::Value(Expression::Constant(value))),
        }
    }
}

struct Compiler<'a> {
    scope: &'a Scope,
    syntax: &'a Syntax<'a>,
    /// The indices of the loops around, and the arguments of the formula that this is the body of.
    locals: Vec<(&'a str, Item)>,
    /// How many operations and uses of formulas lie around.
    depth: usize,
}

/// What is said of something that depends on the state and must not, and the help.
type Fixed = (&'static str, &'static str);

const FIXED_COUNT: Fixed = (
    "a count cannot depend on the state",
    "count to a parameter and leave out terms with `if`, as in sum(if(i < n, mu[i], 0) for i in k)",
);
const FIXED_NUMBER: Fixed = (
    "this number cannot depend on the state",
    "use only parameters and indices; give each case a transition of its own, with `for` and `when`",
);

impl<'a> Compiler<'a> {
    fn new(scope: &'a Scope, syntax: &'a Syntax<'a>, indices: &Indices<'a>) -> Self {
        let locals = indices.iter().map(|&(index, value)| (index, Item::Value(Expression::Constant(value)))).collect();
        Self { scope, syntax, locals, depth: 0 }
    }

    fn number(&mut self, node: &'a Node<'a>) -> Result<Expression> {
        self.scope.unroll(usize::from(!self.locals.is_empty()), self.syntax.path())?;
        self.depth += 1;
        let expression = self.operation(node);
        self.depth -= 1;
        expression
    }

    #[inline(always)]
    fn operation(&mut self, node: &'a Node<'a>) -> Result<Expression> {
        match node {
            Node::Call(name, arguments) => self.call(*name, arguments),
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
            Node::Reduction(reduction) => self.reduction(node, reduction),
        }
    }

    #[inline(never)]
    fn reduction(&mut self, node: &'a Node<'a>, reduction: &'a Reduction<'a>) -> Result<Expression> {
        let hoisted = self.scope.hoisted.as_ref().filter(|_| self.is_repeated(node));
        let key = |syntax: &Syntax| (syntax.text().to_owned(), reduction.function.position);
        if let Some(known) = hoisted.and_then(|hoisted| hoisted.borrow().known.get(&key(self.syntax)).cloned()) {
            return Ok(known);
        }
        let total = if reduction.loops.is_empty() { self.over_list(reduction) } else { self.over_loops(reduction) }?;
        let Some(mut hoisted) = hoisted.filter(|_| !total.is_closed()).map(RefCell::borrow_mut) else {
            return Ok(total);
        };
        let shared = hoisted.formulas.share(total);
        hoisted.known.insert(key(self.syntax), shared.clone());
        Ok(shared)
    }

    /// Whether `node` lies in a loop or a formula, and uses none of its indices or arguments.
    fn is_repeated(&self, node: &Node<'a>) -> bool {
        let mut names = Vec::new();
        node.add_names(&mut names);
        !self.locals.is_empty() && self.locals.iter().all(|(local, _)| !names.contains(local))
    }

    #[inline(never)]
    fn choice(&mut self, [condition, then, otherwise]: &'a [Node<'a>; 3]) -> Result<Expression> {
        Ok(self.number(condition)?.choose(self.number(then)?, self.number(otherwise)?))
    }

    /// The list that `node` names, if it does.
    fn list(&mut self, node: &'a Node<'a>) -> Result<Option<Item>> {
        let Node::Name(name, indices) = node else { return Ok(None) };
        if self.meaning(*name)?.rank() <= indices.len() {
            return Ok(None);
        }
        let (item, unresolved) = self.select(*name, indices)?;
        Ok(unresolved.is_empty().then_some(item))
    }

    fn constant(&mut self, node: &'a Node<'a>, position: usize, (what, help): Fixed) -> Result<f64> {
        let expression = self.number(node)?;
        if !expression.is_closed() {
            return Err(self.syntax.fault(position, what, help));
        }
        match expression.fault(&[], &[]) {
            Some((what, help)) => Err(self.syntax.fault(position, &what, &help)),
            None => Ok(expression.evaluate(&[])),
        }
    }

    fn count(&mut self, node: &'a Node<'a>, position: usize) -> Result<usize> {
        let count = self.constant(node, position, FIXED_COUNT)?;
        if count < 0.0 || count.fract() != 0.0 {
            let what = format!("the count is {}", text::number(count));
            return Err(self.syntax.fault(position, &what, "a count is a whole number, and not negative"));
        }
        self.scope.unroll(count as usize, self.syntax.path()).map(|()| count as usize)
    }

    fn meaning(&self, Word { text: name, position }: Word<'_>) -> Result<Item> {
        if let Some((_, item)) = self.locals.iter().find(|(local, _)| *local == name) {
            if let Item::Value(value) = item {
                self.scope.unroll(value.size() - 1, self.syntax.path())?;
            }
            return Ok(item.clone());
        }
        let (is, help) = match self.scope.meanings.get(name) {
            Some(Meaning::Item(item)) => return Ok(item.clone()),
            Some(Meaning::Function(function)) => ("a formula with arguments", format!("write {}", function.head(name))),
            Some(&Meaning::Barred(is, help)) => (is, help.to_owned()),
            None => {
                let usable =
                    self.scope.meanings.keys().map(String::as_str).filter(|name| self.scope.get(name).is_some());
                let known = usable.chain(self.locals.iter().map(|&(local, _)| local));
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
        if self.scope.get(index.text).is_some() || self.locals.iter().any(|(outer, _)| *outer == index.text) {
            let what = format!("the index `{}` has a name that is taken", abridged(index.text));
            return Err(self.syntax.fault(index.position, &what, "rename the index"));
        }
        for round in 0..self.count(count, index.position)? {
            self.locals.push((index.text, Item::Value(Expression::Constant(round as f64))));
            self.add_terms(term, inner, terms)?;
            self.locals.pop();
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
