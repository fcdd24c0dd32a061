//! Reads OpenStreetMap's XML, as its API, Overpass and JOSM write it.

use std::{borrow::Cow, io::BufRead, str::FromStr};

use anyhow::{Context, Result, bail, ensure};
use quick_xml::{
    Reader, XmlVersion,
    events::{BytesStart, Event},
};

use super::{Element, Visit, Wanted, node};

/// The way whose children are being read.
struct OpenWay {
    id: i64,
    nodes: Vec<i64>,
    tags: Vec<(String, String)>,
}

struct Document<'a> {
    wanted: Wanted,
    visit: Visit<'a>,
    way: Option<OpenWay>,
    /// How many elements are open.
    depth: usize,
    has_root: bool,
    is_in_remark: bool,
}

pub fn read(input: impl BufRead, wanted: Wanted, visit: Visit) -> Result<()> {
    let mut reader = Reader::from_reader(input);
    reader.config_mut().expand_empty_elements = true;
    let mut document =
        Document { wanted, visit, way: None, depth: 0, has_root: false, is_in_remark: false };
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        let offset = reader.buffer_position();
        let damaged = || format!("it is cut or damaged after byte {offset}");
        match reader.read_event_into(&mut buffer).with_context(damaged)? {
            Event::Start(element) => document.open(&element)?,
            Event::End(_) => document.close(),
            // Overpass ends an answer in this way when it runs out of time or memory.
            Event::Text(text) if document.is_in_remark && text.contains("error") => {
                bail!("it is incomplete, as the server says: {:.200}", text.trim());
            }
            Event::Eof => break,
            _ => {}
        }
    }
    ensure!(document.has_root, "it is not an OpenStreetMap extract in PBF or XML");
    ensure!(document.depth == 0, "it is cut, as it ends before </osm>: download it again");
    Ok(())
}

impl Document<'_> {
    fn open(&mut self, element: &BytesStart) -> Result<()> {
        self.depth += 1;
        let name = element.local_name();
        match (self.depth, name.as_ref()) {
            (1, "osm") => self.has_root = true,
            (1, "osmChange") => bail!("it is a file of changes. Use a whole extract"),
            (1, other) => {
                bail!("it is not an OpenStreetMap extract, but starts with <{other:.40}>")
            }
            (2, "remark") => self.is_in_remark = true,
            (2, "node") if self.wanted == Wanted::Nodes && !is_deleted(element)? => {
                self.visit_node(element, "id")?;
            }
            (2, "way") if self.wanted == Wanted::Ways && !is_deleted(element)? => {
                let id = number(element, "id")?;
                self.way = Some(OpenWay { id, nodes: Vec::new(), tags: Vec::new() });
            }
            // With `out geom`, Overpass puts the degrees into the way.
            (3, "nd") if self.wanted == Wanted::Nodes && text(element, "lat")?.is_some() => {
                self.visit_node(element, "ref")?;
            }
            (3, "nd") => {
                if let Some(way) = &mut self.way {
                    way.nodes.push(number(element, "ref")?);
                }
            }
            (3, "tag") => {
                if let Some(way) = &mut self.way
                    && let Some((key, value)) = text(element, "k")?.zip(text(element, "v")?)
                {
                    way.tags.push((key.into_owned(), value.into_owned()));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_node(&mut self, element: &BytesStart, id: &str) -> Result<()> {
        let id = number(element, id)?;
        (self.visit)(node(id, number(element, "lon")?, number(element, "lat")?)?);
        Ok(())
    }

    fn close(&mut self) {
        self.depth = self.depth.saturating_sub(1);
        self.is_in_remark = false;
        if let Some(way) = self.way.take_if(|_| self.depth == 1) {
            let tags: Vec<_> = way.tags.iter().map(|(key, value)| (&**key, &**value)).collect();
            (self.visit)(Element::Way { id: way.id, nodes: &way.nodes, tags: &tags });
        }
    }
}

/// Reads an attribute. It expands only the five entities that XML itself defines.
fn text<'a>(element: &'a BytesStart, name: &str) -> Result<Option<Cow<'a, str>>> {
    let damaged = || format!("it is damaged at <{:.120}>", &**element);
    let Some(attribute) = element.try_get_attribute(name).with_context(damaged)? else {
        return Ok(None);
    };
    attribute.normalized_value(XmlVersion::Explicit1_0).map(Some).with_context(damaged)
}

fn number<T: FromStr>(element: &BytesStart, name: &str) -> Result<T> {
    let number = text(element, name)?.and_then(|text| text.trim().parse().ok());
    number.with_context(|| format!("{name} is missing or no number in <{:.120}>", &**element))
}

/// Whether an editor, or the history, marks the element as deleted.
fn is_deleted(element: &BytesStart) -> Result<bool> {
    Ok(text(element, "action")?.as_deref() == Some("delete")
        || text(element, "visible")?.as_deref() == Some("false"))
}
