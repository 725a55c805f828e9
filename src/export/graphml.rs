//! GraphML, with labels as TinkerPop has them. Its keys come first in the file, but are known only at the end.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::sink::{Entity, EntityKind, Sink};
use crate::error::{Kind, Result};
use crate::output::Output;
use crate::value::Value;

const OPENING: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="labelV" for="node" attr.name="labelV" attr.type="string"/>
<key id="labelE" for="edge" attr.name="labelE" attr.type="string"/>
"#;

pub struct Graphml<'a> {
    output: &'a mut Output,
    nodes: Output,
    edges: Output,
    edge_count: u64,
    /// A number for each kind of element, name and type.
    keys: BTreeMap<(&'static str, String, &'static str), usize>,
}

impl<'a> Graphml<'a> {
    pub fn new(output: &'a mut Output) -> Result<Self> {
        Ok(Self {
            output,
            nodes: Output::spool()?,
            edges: Output::spool()?,
            edge_count: 0,
            keys: BTreeMap::new(),
        })
    }

    fn data(&mut self, element: &'static str, entity: &Entity) -> Result<String> {
        let mut data = String::new();
        for (name, value) in entity.properties() {
            let value_type = match value {
                Value::Boolean(_) => "boolean",
                Value::Integer(_) => "long",
                Value::Float(_) => "double",
                _ => "string",
            };
            let count = self.keys.len();
            let key = *self.keys.entry((element, escaped(&name.0)?, value_type)).or_insert(count);
            let text = escaped(&value.to_text()).map_err(|error| error.during(format!("property {name}")))?;
            let _ = write!(data, r#"<data key="d{key}">{text}</data>"#);
        }
        Ok(data)
    }
}

impl Sink for Graphml<'_> {
    fn add(&mut self, entity: &Entity) -> Result<()> {
        match &entity.kind {
            EntityKind::Node(id, labels) => {
                let label = escaped(&Vec::from_iter(labels.iter().map(|it| it.0.as_str())).join("::"))?;
                let data = self.data("node", entity)?;
                self.nodes
                    .write(&format!("<node id=\"n{id}\"><data key=\"labelV\">{label}</data>{data}</node>\n"))
            }
            EntityKind::Relationship([start, end], kind) => {
                self.edge_count += 1;
                let (id, label, data) = (self.edge_count, escaped(&kind.0)?, self.data("edge", entity)?);
                self.edges.write(&format!(
                    "<edge id=\"e{id}\" source=\"n{start}\" target=\"n{end}\"><data key=\"labelE\">{label}</data>{data}</edge>\n"
                ))
            }
        }
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.write(OPENING)?;
        for ((element, name, value_type), key) in self.keys {
            self.output.write(&format!(
                "<key id=\"d{key}\" for=\"{element}\" attr.name=\"{name}\" attr.type=\"{value_type}\"/>\n"
            ))?;
        }
        self.output.write("<graph id=\"G\" edgedefault=\"directed\">\n")?;
        self.output.append(self.nodes)?;
        self.output.append(self.edges)?;
        self.output.write("</graph>\n</graphml>\n")
    }
}

fn escaped(text: &str) -> Result<String> {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            // A reader would even these out.
            '\t' | '\n' | '\r' => _ = write!(escaped, "&#{};", u32::from(character)),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => {
                return Err(Kind::Refused
                    .because(format!("XML cannot hold the character U+{:04X}", u32::from(character)))
                    .remedy("choose another format, or drop the column in the mapping"));
            }
            _ => escaped.push(character),
        }
    }
    Ok(escaped)
}
