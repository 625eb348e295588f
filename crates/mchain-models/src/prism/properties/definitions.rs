//! The constants, formulas and labels of a property file.

use indexmap::IndexMap;
use mchain_core::{Result, Setting, message, text};

use crate::engine::dependency_order;
use crate::prism::names::{Names, check_distinct, quoted};
use crate::prism::syntax::{Constant, Definition, Model, Name, Node, Type};
use crate::prism::typing::Typed;

/// The most operations of a formula or a label, once those that it uses are written out in it.
const MOST_OPERATIONS: usize = 5000;

#[derive(Clone, Copy)]
enum Item<'a> {
    Constant(&'a Constant),
    Formula(&'a Definition),
    Label(&'a Definition),
}

/// Adds the `definitions` to the model's `names`. A fault in one, such as a missing value, counts only if it is used.
pub(in crate::prism) fn define(
    definitions: &Model,
    given: &IndexMap<String, f64>,
    names: &mut Names<'_>,
) -> Result<()> {
    let Model { constants, formulas, labels, .. } = definitions;
    check_distinct("a label", labels.iter().map(|label| &label.name))?;
    let unquoted = constants.iter().map(|constant| &constant.name).chain(formulas.iter().map(|formula| &formula.name));
    check_distinct("a constant or formula", unquoted.clone())?;
    let clash = unquoted.into_iter().find(|name| names.has_value(&name.text));
    if let Some(Name { text, line }) =
        clash.or(labels.iter().map(|label| &label.name).find(|name| names.has_label(&name.text)))
    {
        return Err(line.refuse(format!("the model has `{text}` already"), "rename one"));
    }

    let mut items = IndexMap::new();
    items.extend(constants.iter().map(|constant| (constant.name.text.clone(), Item::Constant(constant))));
    items.extend(formulas.iter().map(|formula| (formula.name.text.clone(), Item::Formula(formula))));
    items.extend(labels.iter().map(|label| (quoted(&label.name.text), Item::Label(label))));
    let uses = |item: &Item| {
        let mut used = Vec::new();
        if let Some(value) = item.value() {
            value.visit_names(&mut |name| used.extend(items.get_index_of(name)));
            used.extend(value.labels().into_iter().filter_map(|label| items.get_index_of(&quoted(label))));
        }
        used
    };
    let order = dependency_order(&items.values().map(uses).collect::<Vec<_>>()).map_err(|circular| {
        let Name { text, line } = items[circular].name();
        line.refuse(format!("`{text}` is defined in terms of itself"), "define one of them without the others")
    })?;
    for (key, item) in order.into_iter().filter_map(|index| items.get_index(index)) {
        let meaning = item.compile(given, names);
        names.added.insert(key.clone(), meaning);
    }
    Ok(())
}

impl<'a> Item<'a> {
    fn name(self) -> &'a Name {
        let (Self::Constant(Constant { name, .. })
        | Self::Formula(Definition { name, .. })
        | Self::Label(Definition { name, .. })) = self;
        name
    }

    fn value(self) -> Option<&'a Node> {
        match self {
            Self::Constant(constant) => constant.value.as_ref(),
            Self::Formula(definition) | Self::Label(definition) => Some(&definition.value),
        }
    }

    fn compile(self, given: &IndexMap<String, f64>, names: &mut Names<'_>) -> Result<Typed> {
        let Name { text: name, line } = self.name();
        let typed = match self {
            Self::Constant(Constant { of_type, value, .. }) => {
                let value = match (given.get(name), value) {
                    (Some(&given), _) => given,
                    (None, Some(value)) => names.fixed(value, *of_type, &format!("the value of `{name}`"))?,
                    (None, None) => {
                        let help = message!["add ", Setting::Field.to(format!("{name}=VALUE"))];
                        return Err(line.refuse(format!("the constant `{name}` is undefined"), help));
                    }
                };
                Typed::constant(value, *of_type)
            }
            Self::Formula(formula) => names.compile(&formula.value, None)?,
            Self::Label(label) => {
                names.compile(&label.value, None)?.require(Type::Bool, *line, || format!("the label \"{name}\""))?
            }
        };
        if typed.code.size() <= MOST_OPERATIONS {
            return Ok(typed);
        }
        let what = format!("written out, `{name}` has over {} operations", text::count(MOST_OPERATIONS));
        Err(line.refuse(what, "define it as a formula of the model, which is evaluated once"))
    }
}
