//! Reads XML into small trees, one wanted element at a time. It expands only the five entities that
//! XML itself defines, and ignores namespaces.

use anyhow::{Context, Result, bail, ensure};
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesStart, Event},
};

const MAX_DEPTH: usize = 64;

/// An element with all that it holds. Names are without their prefixes.
#[derive(Default)]
pub struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    text: String,
    pub children: Vec<Element>,
}

impl Element {
    fn of(start: &BytesStart) -> Result<Self> {
        let mut attributes = Vec::new();
        for attribute in start.attributes() {
            let attribute = attribute?;
            let value = attribute.normalized_value(XmlVersion::Explicit1_0)?;
            attributes.push((attribute.key.local_name().as_ref().to_owned(), value.into_owned()));
        }
        Ok(Self { name: start.local_name().as_ref().to_owned(), attributes, ..Self::default() })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    /// Its `xsi:type`, without the prefix.
    pub fn kind(&self) -> &str {
        self.attribute("type").and_then(|it| it.rsplit(':').next()).unwrap_or_default()
    }

    pub fn text(&self) -> Option<&str> {
        Some(self.text.trim()).filter(|text| !text.is_empty())
    }

    /// Lists the outermost elements within it that pass a test, in the order of the document.
    pub fn all_that(&self, test: &impl Fn(&Self) -> bool) -> Vec<&Self> {
        let found = |child| if test(child) { vec![child] } else { Self::all_that(child, test) };
        self.children.iter().flat_map(found).collect()
    }

    pub fn all(&self, name: &str) -> Vec<&Self> {
        self.all_that(&|element| element.name == name)
    }

    pub fn find(&self, name: &str) -> Option<&Self> {
        self.children.iter().find_map(|it| if it.name == name { Some(it) } else { it.find(name) })
    }

    /// The text of the first element of this name. If that has several languages, it is the first.
    pub fn text_of(&self, name: &str) -> Option<&str> {
        let element = self.find(name)?;
        element.text().or_else(|| element.find("value")?.text())
    }
}

/// Reads a document, and hands over each element that is named `each` as it ends. Returns the rest.
pub fn read(text: &str, each: &str, mut take: impl FnMut(&Element)) -> Result<Element> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open = vec![Element::default()];
    loop {
        let offset = reader.buffer_position();
        let damaged = || format!("it is cut or damaged after byte {offset}");
        let innermost = open.len() - 1;
        match reader.read_event().with_context(damaged)? {
            Event::Start(start) => {
                ensure!(innermost < MAX_DEPTH, "it nests more than {MAX_DEPTH} levels deep");
                open.push(Element::of(&start).with_context(damaged)?);
            }
            Event::End(_) => {
                let element = open.pop().filter(|_| innermost > 0).with_context(damaged)?;
                if element.name == each {
                    take(&element)
                } else {
                    open[innermost - 1].children.push(element)
                }
            }
            Event::Text(text) => open[innermost].text += &text.xml10_content(),
            Event::CData(text) => open[innermost].text += &text.xml10_content(),
            Event::GeneralRef(name) => {
                match (name.resolve_char_ref().with_context(damaged)?, resolve_xml_entity(&name)) {
                    (Some(character), _) => open[innermost].text.push(character),
                    (_, Some(text)) => open[innermost].text += text,
                    _ => {
                        bail!("it uses the entity &{:.40};, and entities are not expanded", &*name)
                    }
                }
            }
            Event::DocType(kind) if kind.trim().to_lowercase().starts_with("html") => {
                bail!("it is a web page")
            }
            Event::Eof => break,
            _ => {}
        }
    }
    ensure!(open.len() == 1, "it is cut, as it ends before its last tag");
    Ok(open.remove(0))
}
