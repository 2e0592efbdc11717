//! The formula language.

use super::program::{Binary, Builder, Id, Operation, Program, Unary};
use crate::base::text;
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::sync::Arc;

const LONGEST_FORMULA: usize = 65_536;
const DEEPEST_NESTING: usize = 200;

#[derive(Clone, Copy)]
enum Function {
    Unary(Unary),
    Binary(Binary),
    /// `min` and `max`, which take two or more arguments.
    Extreme(Binary),
    If,
}

const FUNCTIONS: [(&str, Function); 18] = [
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("tan", Function::Unary(Unary::Tan)),
    ("asin", Function::Unary(Unary::Asin)),
    ("acos", Function::Unary(Unary::Acos)),
    ("atan", Function::Unary(Unary::Atan)),
    ("sinh", Function::Unary(Unary::Sinh)),
    ("cosh", Function::Unary(Unary::Cosh)),
    ("tanh", Function::Unary(Unary::Tanh)),
    ("exp", Function::Unary(Unary::Exp)),
    ("log", Function::Unary(Unary::Log)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("abs", Function::Unary(Unary::Abs)),
    ("floor", Function::Unary(Unary::Floor)),
    ("atan2", Function::Binary(Binary::Atan2)),
    ("min", Function::Extreme(Binary::Min)),
    ("max", Function::Extreme(Binary::Max)),
    ("if", Function::If),
];

const COMPARISON: u8 = 3;
const PREFIX: u8 = 6;
/// Infix operators with their binding power. Longer symbols stand before their prefixes.
const OPERATORS: [(&str, u8); 13] = [
    ("||", 1),
    ("&&", 2),
    ("<=", COMPARISON),
    (">=", COMPARISON),
    ("==", COMPARISON),
    ("!=", COMPARISON),
    ("<", COMPARISON),
    (">", COMPARISON),
    ("+", 4),
    ("-", 4),
    ("*", 5),
    ("/", 5),
    ("^", 7),
];

const VARIABLES: [(&str, Operation); 7] = [
    ("x", Operation::Coordinate(0)),
    ("y", Operation::Coordinate(1)),
    ("z", Operation::Coordinate(2)),
    ("nx", Operation::Normal(0)),
    ("ny", Operation::Normal(1)),
    ("nz", Operation::Normal(2)),
    ("pi", Operation::Constant(std::f64::consts::PI.to_bits())),
];

/// The name of the time.
pub const TIME: &str = "t";

/// What formulas may use beside the built-in names. Capitals count here, as they do not there.
pub type Names = BTreeMap<String, Arc<Program>>;

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

fn built_in_names() -> impl Iterator<Item = &'static str> {
    VARIABLES.map(|(name, _)| name).into_iter().chain(FUNCTIONS.map(|(name, _)| name))
}

/// Refuses a name that formulas could not use.
pub fn check_name(name: &str) -> Result<()> {
    let cause = if !name.starts_with(char::is_alphabetic) || !name.chars().all(is_in_name) {
        "a name starts with a letter, and has only letters, digits and `_`"
    } else if built_in_names().chain(["free"]).any(|known| known == name.to_lowercase()) {
        "it has a meaning already, in any capitals"
    } else {
        return Ok(());
    };
    Err(Error::input(format!("`{}` cannot be a name: {cause}", text::excerpt(name))))
}

/// All that may be names in a formula.
pub fn words(formula: &str) -> impl Iterator<Item = &str> {
    formula.split(|letter| !is_in_name(letter) && letter != '.')
}

pub fn parse(formula: &str, names: &Names) -> Result<Program> {
    if formula.len() > LONGEST_FORMULA {
        return Err(Error::input(format!("the formula is longer than the limit of {LONGEST_FORMULA} bytes")));
    }
    let mut parser = Parser { names, formula, rest: formula, builder: Builder::default(), depth: 0 };
    let result = parser.expression(0)?;
    if parser.rest.is_empty() { Ok(parser.builder.finish(result)) } else { Err(parser.expected("an operator")) }
}

struct Parser<'a> {
    names: &'a Names,
    formula: &'a str,
    rest: &'a str,
    builder: Builder,
    depth: usize,
}

impl<'a> Parser<'a> {
    /// Parses as far as operators bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8) -> Result<Id> {
        self.depth += 1;
        if self.depth > DEEPEST_NESTING {
            return Err(self.error(&format!("the formula is nested more than {DEEPEST_NESTING} deep")));
        }
        let mut left = self.operand()?;
        let mut after_comparison = false;
        loop {
            self.rest = self.rest.trim_start();
            let next = OPERATORS.into_iter().find(|(symbol, _)| self.rest.starts_with(symbol));
            let Some((symbol, power)) = next.filter(|&(_, power)| power >= weakest) else { break };
            if self.rest.starts_with("**") {
                return Err(self.error("powers are written with `^`"));
            }
            if power == COMPARISON && std::mem::replace(&mut after_comparison, true) {
                return Err(self.error("comparisons do not chain; write `a < b && b < c`"));
            }
            self.eat(symbol);
            let right = self.expression(if symbol == "^" { PREFIX } else { power + 1 })?;
            left = self.infix(symbol, left, right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn infix(&mut self, symbol: &str, left: Id, right: Id) -> Id {
        let function = match symbol {
            "||" => Binary::Or,
            "&&" => Binary::And,
            "<" | ">" => Binary::Less,
            "<=" | ">=" => Binary::LessEqual,
            "==" | "!=" => Binary::Equal,
            "+" => Binary::Add,
            "-" => Binary::Subtract,
            "*" => Binary::Multiply,
            "/" => Binary::Divide,
            _ => Binary::Power,
        };
        let (left, right) = if symbol.starts_with('>') { (right, left) } else { (left, right) };
        let result = self.builder.binary(function, left, right);
        if symbol == "!=" { self.builder.unary(Unary::Not, result) } else { result }
    }

    fn operand(&mut self) -> Result<Id> {
        for (symbol, function) in [("-", Some(Unary::Negate)), ("!", Some(Unary::Not)), ("+", None)] {
            if self.eat(symbol) {
                let operand = self.expression(PREFIX)?;
                return Ok(function.map_or(operand, |function| self.builder.unary(function, operand)));
            }
        }
        if self.eat("(") {
            let inner = self.expression(0)?;
            return if self.eat(")") { Ok(inner) } else { Err(self.expected("`)`")) };
        }
        match self.rest.chars().next() {
            Some('0'..='9' | '.') => self.number(),
            Some(letter) if letter.is_alphabetic() => self.name(),
            _ => Err(self.expected("a number, a name or `(`")),
        }
    }

    fn number(&mut self) -> Result<Id> {
        let digits = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let mut end = digits(self.rest);
        if let Some(exponent) = self.rest[end..].strip_prefix(['e', 'E']) {
            let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            end = self.rest.len() - unsigned.len() + digits(unsigned);
        }
        let (word, rest) = self.rest.split_at(end);
        let value = word.parse().map_err(|_| self.error(&format!("`{}` is not a number", text::excerpt(word))))?;
        self.rest = rest;
        Ok(self.builder.constant(value))
    }

    fn name(&mut self) -> Result<Id> {
        let (name, rest) = self.rest.split_at(self.rest.find(|letter| !is_in_name(letter)).unwrap_or(self.rest.len()));
        let lowercase = name.to_lowercase();
        if let Some((name, function)) = FUNCTIONS.into_iter().find(|&(known, _)| known == lowercase) {
            self.rest = rest;
            return self.call(name, function);
        }
        let id = match (VARIABLES.into_iter().find(|&(known, _)| known == lowercase), self.names.get(name)) {
            (Some((_, operation)), _) => self.builder.push(operation),
            (_, Some(program)) => self.builder.include(program).pop().expect("a program has a result"),
            // Cases call a thickness `t` and a temperature `T`, so this name gives way, and has no capital.
            _ if name == TIME => self.builder.push(Operation::Time),
            _ => {
                const MOST_LISTED: usize = 30;
                let mut known: Vec<&str> = self.names.keys().map(String::as_str).take(MOST_LISTED).collect();
                built_in_names().for_each(|name| known.push(name));
                return Err(self.error(&format!(
                    "unknown name `{}` (there are {})",
                    text::excerpt(name),
                    known.join(", ")
                )));
            }
        };
        self.rest = rest;
        Ok(id)
    }

    fn call(&mut self, name: &str, function: Function) -> Result<Id> {
        if !self.eat("(") {
            return Err(self.expected(&format!("`(` after `{name}`")));
        }
        let mut arguments = vec![self.expression(0)?];
        while self.eat(",") {
            arguments.push(self.expression(0)?);
        }
        if !self.eat(")") {
            return Err(self.expected("`)`"));
        }
        let wanted = match (function, &arguments[..]) {
            (Function::Unary(function), &[a]) => return Ok(self.builder.unary(function, a)),
            (Function::Binary(function), &[a, b]) => return Ok(self.builder.binary(function, a, b)),
            (Function::If, &[condition, yes, no]) => return Ok(self.builder.choose(condition, yes, no)),
            (Function::Extreme(function), [first, rest @ ..]) if !rest.is_empty() => {
                return Ok(rest.iter().fold(*first, |a, &b| self.builder.binary(function, a, b)));
            }
            (Function::Unary(_), _) => "one argument",
            (Function::Binary(_), _) => "two arguments",
            (Function::Extreme(_), _) => "two or more arguments",
            (Function::If, _) => "three arguments",
        };
        Err(self.error(&format!("`{name}` takes {wanted}, not {}", arguments.len())))
    }

    fn eat(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn consumed(&self) -> &'a str {
        &self.formula[..self.formula.len() - self.rest.len()]
    }

    fn expected(&self, wanted: &str) -> Error {
        let after_digit = self.consumed().ends_with(|c: char| c.is_ascii_digit());
        match self.rest.chars().next() {
            Some(',') if after_digit => self.error("a decimal comma; write numbers with a point, such as 0.5"),
            Some(found) => self.error(&format!("expected {wanted}, found `{}`", found.escape_debug())),
            None => self.error(&format!("expected {wanted}, found the end")),
        }
    }

    fn error(&self, cause: &str) -> Error {
        let column = self.consumed().chars().count() + 1;
        Error::input(format!("{cause}, at character {column} of \"{}\"", text::excerpt(self.formula)))
    }
}
