//! Property files, and the queries in them.
//!
//! A query that cannot be answered is passed over by its brackets, and kept as the name of what it uses.

use mchain_core::Result;

use super::expression::SUM;
use crate::prism::lexer::{Cursor, Kind};
use crate::prism::syntax::{Asked, Bound, Form, Line, Node, Path, PropertyFile, Query, RewardQuery, Temporal, Window};

const COMPARISONS: [&str; 4] = ["<", "<=", ">", ">="];
const PREFIXES: [(&str, Temporal); 3] = [("X", Temporal::Next), ("F", Temporal::Eventually), ("G", Temporal::Always)];
const INFIXES: [(&str, Temporal); 3] = [("U", Temporal::Until), ("W", Temporal::WeakUntil), ("R", Temporal::Release)];

/// The functions of queries, and what each is.
const FUNCTIONS: [(&str, &str); 3] =
    [("filter", "a filter"), ("multi", "a query with several objectives"), ("quantile", "a quantile query")];

pub(in crate::prism) fn parse_properties(text: &str) -> Result<PropertyFile> {
    super::check_length(text)?;
    let (mut cursor, mut file) = (Cursor::new(text, Line(Some(1))), PropertyFile::default());
    cursor.has_queries = true;
    while cursor.token.kind != Kind::End {
        match cursor.token.text {
            ";" => _ = cursor.advance(),
            "const" | "rate" | "prob" | "formula" | "label" => cursor.item(&mut file.definitions)?,
            word @ ("ctmc" | "dtmc" | "stochastic" | "probabilistic" | "module") => {
                let what = format!("`{word}` belongs in a model, and this should be a property file");
                return Err(cursor.token.line.refuse(what, "give the model first, and then its properties"));
            }
            _ => {
                let name = if cursor.peek(1).text == ":" { cursor.quoted() } else { None };
                if name.is_some() {
                    cursor.expect(":")?;
                }
                let expression = cursor.expression()?;
                if !cursor.is_at(";")
                    && !cursor.is_on_later_line()
                    && cursor.token.kind != Kind::End
                    && !cursor.follows("]")
                {
                    return Err(cursor.unexpected("an operator or `;`"));
                }
                file.properties.push((name, expression));
            }
        }
    }
    Ok(file)
}

fn is_temporal(word: &str) -> bool {
    PREFIXES.iter().chain(&INFIXES).any(|(known, _)| *known == word)
}

impl Cursor<'_> {
    /// The query that comes next, if one does.
    #[inline(never)]
    pub(super) fn query(&mut self) -> Result<Option<Form>> {
        let (word, next) = (self.token.text, self.peek(1).text);
        let asks = next == "=" && self.peek(2).text == "?";
        let is_operator = asks || COMPARISONS.contains(&next) || (word.starts_with('R') && next == "{");
        let query = match (word, FUNCTIONS.iter().find(|(name, _)| *name == word)) {
            _ if self.token.kind != Kind::Word => return Ok(None),
            (_, Some((_, construct))) if next == "(" => self.passed_over(construct, "(", ")")?,
            ("E" | "A", _) if next == "[" => self.passed_over("a CTL formula", "[", "]")?,
            ("P" | "Pmin" | "Pmax" | "S" | "R" | "Rmin" | "Rmax", _) if is_operator && !self.is_comparison() => {
                self.operator_query()?
            }
            _ if asks => self.passed_over("an operator other than P, S and R", "[", "]")?,
            _ => return Ok(None),
        };
        Ok(Some(Form::Query(Box::new(query))))
    }

    /// Whether a name such as `S` is compared with something here, with no brackets to make it a query.
    fn is_comparison(&self) -> bool {
        let mut ahead = self.clone();
        ahead.advance();
        ahead.has_queries = false;
        COMPARISONS.iter().any(|symbol| ahead.take(symbol)) && !(ahead.operations(SUM).is_ok() && ahead.is_at("["))
    }

    /// Passes everything up to the `close` that matches the next `open`.
    fn passed_over(&mut self, construct: &'static str, open: &str, close: &str) -> Result<Query> {
        let mut depth = 0;
        loop {
            if self.token.kind == Kind::End {
                return Err(self.unexpected(&format!("`{close}`")));
            }
            let text = self.advance().text;
            depth += i64::from(text == open) - i64::from(text == close);
            if text == close && depth <= 0 {
                return Ok(Query { asked: Asked::Unsupported(construct), threshold: None });
            }
        }
    }

    fn operator_query(&mut self) -> Result<Query> {
        let (operator, mut structure) = (self.advance().text, None);
        if operator.starts_with('R') && self.take("{") {
            structure = Some(self.nested(Self::expression)?);
            self.expect("}")?;
            if self.is_at("/") {
                return self.passed_over("a ratio of rewards", "[", "]");
            }
            // A chain has no choices to make, so the least and the greatest are the same.
            _ = self.take("min") || self.take("max");
        }
        let threshold = match COMPARISONS.into_iter().find(|symbol| self.take(symbol)) {
            Some(symbol) => Some((symbol, self.bound()?)),
            None => self.expect("=").and_then(|()| self.expect("?")).map(|()| None)?,
        };
        if !self.is_at("[") {
            return Err(self.unexpected("`[`"));
        }
        if let Some(construct) = self.unsupported_in_brackets(operator) {
            return self.passed_over(construct, "[", "]");
        }
        self.advance();
        let asked = match &operator[..1] {
            "S" => Asked::LongRun(self.nested(Self::expression)?),
            "P" => Asked::Path(self.path()?),
            _ => self.reward_query(structure)?,
        };
        self.expect("]").map(|()| Query { asked, threshold })
    }

    /// What makes the query in the brackets that come next one that cannot be answered, if anything does.
    fn unsupported_in_brackets(&self, operator: &str) -> Option<&'static str> {
        let (mut ahead, mut previous, mut construct) = (self.clone(), "[", None);
        // The round brackets that are open, the fewest that were at any operand, and those at each temporal operator.
        let (mut depth, mut outermost, mut temporal) = (0, i64::MAX, Vec::new());
        let (mut is_interval, mut is_first) = (false, true);
        ahead.advance();
        while ahead.token.kind != Kind::End && (is_interval || !ahead.is_at("]")) {
            let text = ahead.advance().text;
            match text {
                "[" if is_temporal(previous) => is_interval = true,
                "[" => return Some("a nested query"),
                "(" if FUNCTIONS.iter().any(|(name, _)| *name == previous) => return Some("a filter"),
                "]" => is_interval = false,
                "{" | "^" if is_temporal(previous) => construct = construct.or(Some("a bound on a reward")),
                "{" => construct = construct.or(Some("a filter")),
                "(" => depth += 1,
                ")" => depth -= 1,
                _ if is_temporal(text) => {
                    temporal.push((depth, is_first || INFIXES.iter().any(|infix| infix.0 == text)))
                }
                _ => {}
            }
            if text != "(" && text != ")" {
                (outermost, is_first) = (outermost.min(depth), false);
            }
            previous = text;
        }
        let is_plain = match (&operator[..1], &temporal[..]) {
            ("P" | "R", &[(depth, is_in_place)]) => depth == outermost && is_in_place,
            ("P", []) => false,
            (_, operators) => operators.is_empty() || operator == "S",
        };
        construct.or((!is_plain).then_some("an LTL formula"))
    }

    fn path(&mut self) -> Result<Path> {
        // Brackets around the whole cannot be told from those of its first operand until they close.
        if self.is_at("(") && self.encloses_operator() {
            self.advance();
            let path = self.nested(Self::path)?;
            return self.expect(")").map(|()| path);
        }
        let prefix = PREFIXES.into_iter().find(|(word, _)| self.take(word));
        let (left, operator) = match prefix {
            Some((_, operator)) => (None, operator),
            None => {
                let left = self.nested(Self::expression)?;
                let infix = INFIXES.into_iter().find(|(word, _)| self.take(word));
                (Some(left), infix.ok_or_else(|| self.unexpected("`U`"))?.1)
            }
        };
        let window = if operator == Temporal::Next { Window::default() } else { self.window()? };
        Ok(Path { operator, left, window, right: self.nested(Self::expression)? })
    }

    /// Whether the round brackets that come next hold a temporal operator.
    fn encloses_operator(&self) -> bool {
        let (mut ahead, mut depth) = (self.clone(), 0);
        loop {
            let token = ahead.advance();
            depth += i64::from(token.text == "(") - i64::from(token.text == ")");
            if is_temporal(token.text) || depth == 0 || token.kind == Kind::End {
                return is_temporal(token.text);
            }
        }
    }

    fn window(&mut self) -> Result<Window> {
        let closed = |time| Some(Bound { time, is_strict: false });
        if self.take("[") {
            let from = self.nested(Self::expression)?;
            self.expect(",")?;
            let to = self.nested(Self::expression)?;
            return self.expect("]").map(|()| Window { from: closed(from), to: closed(to) });
        }
        if self.take("=") {
            return Ok(Window { from: closed(self.clone().bound()?), to: closed(self.bound()?) });
        }
        let Some(symbol) = COMPARISONS.into_iter().find(|symbol| self.take(symbol)) else {
            return Ok(Window::default());
        };
        let bound = Some(Bound { time: self.bound()?, is_strict: symbol.len() == 1 });
        Ok(if symbol.starts_with('<') { Window { from: None, to: bound } } else { Window { from: bound, to: None } })
    }

    /// A time or a threshold, which the next thing follows with no sign between them.
    fn bound(&mut self) -> Result<Node> {
        self.nested(|cursor| cursor.operations(SUM))
    }

    fn reward_query(&mut self, structure: Option<Node>) -> Result<Asked> {
        let query = if self.take("S") {
            RewardQuery::LongRun
        } else if self.take("I") {
            self.expect("=")?;
            RewardQuery::At(self.nested(Self::expression)?)
        } else if self.take("C") {
            if self.is_at("]") {
                return Ok(Asked::Unsupported("a total reward with no bound on its time"));
            }
            self.expect("<=")?;
            RewardQuery::Total(self.nested(Self::expression)?)
        } else if self.is_at("F") || self.clone().path().is_ok() {
            match self.path()? {
                Path { operator: Temporal::Eventually, window: Window { from: None, to: None }, right, .. } => {
                    RewardQuery::Until(right)
                }
                _ => return Ok(Asked::Unsupported("a reward along an LTL formula")),
            }
        } else {
            return Err(self.unexpected("`F`, `C<=`, `I=` or `S`"));
        };
        Ok(Asked::Reward(structure, query))
    }
}
