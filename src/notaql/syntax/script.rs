//! Transformations and their clauses.

use super::scanner::Scanner;
use super::{At, EdgeMapping, Engine, Mapping, Repeat, Result, Target, Transformation};
use crate::config::ScriptParameters;
use crate::value::Value;

const MOST_BYTES: usize = 1 << 20;

pub fn parse(script: &str, parameters: &ScriptParameters) -> Result<Vec<Transformation>> {
    if script.len() > MOST_BYTES {
        return Err(At(0).mistake(format!("the script is longer than {} MiB", MOST_BYTES >> 20)));
    }
    let (mut scanner, mut all) = (Scanner::new(script, parameters), Vec::new());
    loop {
        while scanner.take(";") {}
        if scanner.rest().is_empty() && !all.is_empty() {
            let known = Vec::from_iter(scanner.named_parameters.iter().map(String::as_str));
            return match parameters.keys().find(|it| !known.contains(&it.as_str())) {
                Some(name) if known.is_empty() => Err(At(0)
                    .mistake(format!("the script takes no parameters, but {name} is set"))
                    .remedy("leave out --set")),
                Some(name) => Err(At(0)
                    .mistake(format!("the script has no parameter {name}"))
                    .remedy(format!("it has {}", known.join(", ")))),
                None => Ok(all),
            };
        }
        all.push(scanner.transformation()?);
    }
}

impl Scanner<'_> {
    fn transformation(&mut self) -> Result<Transformation> {
        self.parts = 0;
        let (input, output, filter, repeat, mappings, edges) = Default::default();
        let mut it = Transformation { at: self.next(), input, output, filter, repeat, mappings, edges };
        loop {
            self.clause(&mut it)?;
            self.take(",");
            if self.take(";") || self.rest().is_empty() {
                break;
            }
        }
        match it.mappings.is_empty() && it.edges.is_empty() {
            true => Err(it
                .at
                .mistake("this transformation has no output")
                .remedy("add an assignment, as in OUT.name <- IN.name")),
            false => Ok(it),
        }
    }

    fn clause(&mut self, it: &mut Transformation) -> Result<()> {
        let at = self.next();
        let heading =
            ["IN-ENGINE", "OUT-ENGINE", "IN-FILTER", "REPEAT"].into_iter().find(|it| self.take_keyword(it));
        let Some(heading) = heading else {
            return match self.take_keyword("OUT") && self.take(".") {
                true => self.mapping(at, it),
                false => Err(self.unexpected("OUT.name, IN-FILTER, IN-ENGINE, OUT-ENGINE or REPEAT")),
            };
        };
        self.expect(":")?;
        let is_repeated = match heading {
            "IN-ENGINE" => it.input.replace(self.engine()?).is_some(),
            "OUT-ENGINE" => it.output.replace(self.engine()?).is_some(),
            "IN-FILTER" => it.filter.replace(self.expression()?).is_some(),
            _ => it.repeat.replace((at, self.repeat()?)).is_some(),
        };
        // Otherwise a forgotten semicolon would put one transformation's filter on another's mappings.
        match is_repeated || !it.mappings.is_empty() || !it.edges.is_empty() {
            true => Err(at
                .mistake(format!("{heading} must come once, before the assignments"))
                .remedy("end each transformation with ;")),
            false => Ok(()),
        }
    }

    fn engine(&mut self) -> Result<Engine> {
        let (at, name) = (self.next(), self.name()?.text.to_lowercase());
        let parameters = if self.take("(") { self.named_values()? } else { Vec::new() };
        Ok(Engine { at, name, parameters })
    }

    fn repeat(&mut self) -> Result<Repeat> {
        let at = self.next();
        if self.rest().starts_with(|it: char| it == '-' || it.is_ascii_digit()) {
            return match self.integer("a number of rounds")? {
                -1 => Ok(Repeat::WhileChanging),
                count @ 1_i64.. => Ok(Repeat::Times(count.unsigned_abs())),
                _ => Err(at.mistake("REPEAT takes a number from 1, or -1")),
            };
        }
        let name = self.name()?.text;
        self.expect("(")?;
        let percent = match self.number()? {
            Some(Value::Integer(number)) => number as f64,
            Some(Value::Float(number)) => number,
            _ => return Err(self.unexpected("a percentage")),
        };
        self.expect("%").and_then(|()| self.expect(")"))?;
        Ok(Repeat::UntilSettled(name, percent / 100.0))
    }

    fn mapping(&mut self, at: At, it: &mut Transformation) -> Result<()> {
        if let Some(direction) = self.edge_direction() {
            let is_outgoing = direction.ok_or_else(|| {
                at.mistake("a new edge needs a direction").remedy("write OUT._>e or OUT._<e")
            })?;
            it.edges.push(self.edge_mapping(at, is_outgoing)?);
            return Ok(());
        }
        let mut target = Vec::new();
        while target.is_empty() || self.take(".") {
            self.deeper()?;
            target.push(match self.take("$(") {
                true => Target::Computed(self.bracketed()?),
                false => Target::Name(self.name()?),
            });
        }
        self.level = 0;
        self.expect("<-")?;
        it.mappings.push(Mapping { at, target, value: self.expression()? });
        Ok(())
    }

    fn edge_mapping(&mut self, at: At, is_outgoing: bool) -> Result<EdgeMapping> {
        self.expect("?(")?;
        let far_end = self.bracketed()?;
        self.expect("<-")?;
        if !self.take_keyword("EDGE") {
            return Err(self.unexpected("EDGE('label')"));
        }
        self.expect("(")?;
        let label = self.expression()?;
        let properties =
            if self.take(",") { self.named_values()? } else { self.expect(")").map(|()| Vec::new())? };
        Ok(EdgeMapping { at, is_outgoing, far_end, label, properties })
    }
}
