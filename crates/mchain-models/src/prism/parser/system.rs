//! `system … endsystem`.

use mchain_core::Result;

use crate::prism::lexer::{Cursor, Kind};
use crate::prism::syntax::{Joint, Name, System};

impl Cursor<'_> {
    /// What follows `system`.
    pub(super) fn system_block(&mut self) -> Result<(Option<Name>, System)> {
        // A quoted name is the block's own, unless it is the first operand.
        let next = self.peek(1);
        let is_named =
            next.text == "(" || next.kind == Kind::Quoted || (next.kind == Kind::Word && next.text != "endsystem");
        let name = if is_named { self.quoted() } else { None };
        let system = self.parallel()?;
        self.expect("endsystem").map(|()| (name, system))
    }

    /// The number of `|` that come next, up to 3.
    fn bars(&self) -> usize {
        (0..3).take_while(|&ahead| self.peek(ahead).text == "|").count()
    }

    fn parallel(&mut self) -> Result<System> {
        let (first, bars) = (self.renamed()?, self.bars());
        let mut parts = vec![first];
        let joint = match bars {
            0 => return Ok(parts.remove(0)),
            1 => {
                self.advance();
                self.expect("[").map_err(|error| error.with_help("join modules with `||`, `|||` or `|[a,b]|`"))?;
                let actions = self.list(",", |cursor| cursor.name("an action"))?;
                self.expect("]").and_then(|()| self.expect("|"))?;
                parts.push(self.renamed()?);
                Joint::Listed(actions)
            }
            _ => {
                while self.bars() == bars {
                    (0..bars).for_each(|_| _ = self.advance());
                    parts.push(self.renamed()?);
                }
                if bars == 2 { Joint::Shared } else { Joint::Listed(Vec::new()) }
            }
        };
        if self.is_at("|") {
            return Err(self
                .token
                .line
                .refuse("these parallel operators do not chain", "add brackets, as in (A || B) ||| C"));
        }
        Ok(System::Parallel(parts, joint))
    }

    fn renamed(&mut self) -> Result<System> {
        let operand = if self.take("(") {
            let inner = self.nested(Self::parallel)?;
            self.expect(")").map(|()| inner)?
        } else if let Some(block) = self.quoted() {
            System::Block(block)
        } else {
            System::Module(self.name("a module")?)
        };
        let mut renamings = Vec::new();
        while self.is_at("/") || self.is_at("{") {
            renamings.push(self.renaming()?);
        }
        Ok(if renamings.is_empty() { operand } else { System::Renamed(Box::new(operand), renamings) })
    }

    #[inline(never)]
    fn renaming(&mut self) -> Result<Vec<(Name, Option<Name>)>> {
        let hides = self.take("/");
        self.expect("{")?;
        let renaming = self.list(",", |cursor| {
            let old = cursor.name("an action")?;
            if hides {
                return Ok((old, None));
            }
            if !(cursor.take("<") && cursor.take("-")) {
                return Err(cursor.unexpected("`<-`"));
            }
            Ok((old, Some(cursor.name("an action")?)))
        })?;
        self.expect("}").map(|()| renaming)
    }
}
