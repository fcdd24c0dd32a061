//! Shapefiles of points, with the `.dbf`, `.prj` and `.cpg` beside them.

use std::{
    fs::{self, File},
    io::{BufReader, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use encoding_rs::Encoding;
use shapefile::{
    Shape, ShapeReader,
    dbase::{self, FieldType},
};

use super::{Float, RowSink, geometry::PointWriter};
use crate::{event::value, table::Header};

/// The first byte of a record that has been deleted.
const DELETED: u8 = b'*';

fn sibling(path: &Path, ending: &str) -> Option<PathBuf> {
    let endings = [ending.to_owned(), ending.to_uppercase()];
    endings.into_iter().map(|ending| path.with_extension(ending)).find(|path| path.is_file())
}

pub fn read(source: &str, path: &Path, sink: &mut RowSink) -> Result<()> {
    let text_of = |ending| Some(value::text(&fs::read(sibling(path, ending)?).ok()?).into_owned());
    let points = PointWriter::new(source, text_of("prj").as_deref(), sink);
    let encoding = sink.options.encoding.or_else(|| code_page(&text_of("cpg")?));
    let table = sibling(path, "dbf").context("a shapefile needs its .dbf file beside it")?;

    // The library reads only the header. It would round a field of the type F to 7 digits, and would
    // refuse the whole file for one date like 00000000.
    let described = dbase::ReaderBuilder::new()
        .with_encoding(dbase::UnicodeLossy)
        .build(BufReader::new(File::open(&table)?))
        .context("its .dbf file is cut or damaged")?;
    let (fields, layout) = (described.fields(), described.header());
    let names = fields.iter().map(|field| field.name().to_owned()).chain(["geometry".to_owned()]);
    sink.start(Header::new(source, names.collect(), &sink.options))?;

    let mut records = BufReader::new(File::open(&table)?);
    records.seek(SeekFrom::Start(layout.offset_to_first_record.into()))?;
    let mut record = vec![0; layout.size_of_record.max(1).into()];
    let mut shapes = ShapeReader::from_path(path).context("the shapefile is cut or damaged")?;
    let mut shapes = shapes.iter_shapes();
    let last = u64::from(layout.num_records);
    for number in 1..=last {
        records.read_exact(&mut record).context("its .dbf file is cut")?;
        let shape = shapes.next().context("it has fewer shapes than its .dbf file has rows")?;
        let shape = shape.context("the shapefile is cut or damaged")?;
        if record[0] == DELETED {
            continue;
        }
        let mut rest = &record[1..];
        for field in fields {
            let Some((bytes, after)) = rest.split_at_checked(field.length().into()) else {
                bail!("its .dbf file is damaged");
            };
            add_cell(bytes, field.field_type(), encoding, sink);
            rest = after;
        }
        sink.cell(&point_of(&shape).map(|point| points.write(point)).unwrap_or_default());
        sink.progress.set(number, last);
        sink.end_row_unless_empty(number)?;
    }
    Ok(())
}

/// Reads a `.cpg` file, which has a name such as `UTF-8`, or only a number such as `1252`.
fn code_page(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().trim_start_matches("ANSI ");
    [name.to_owned(), format!("windows-{name}")]
        .iter()
        .find_map(|it| Encoding::for_label(it.as_bytes()))
}

fn add_cell(
    bytes: &[u8],
    kind: FieldType,
    encoding: Option<&'static Encoding>,
    sink: &mut RowSink,
) {
    let text = encoding.map_or_else(|| value::text(bytes), |encoding| encoding.decode(bytes).0);
    let text = text.trim_matches([' ', '\0']);
    match kind {
        FieldType::Character | FieldType::Logical if text != "?" => sink.cell(text),
        FieldType::Date if text != "00000000" => sink.cell(text),
        FieldType::Numeric | FieldType::Float if text.parse::<i128>().is_ok() => sink.cell(text),
        FieldType::Numeric | FieldType::Float => match text.parse() {
            Ok(number) => sink.formatted_cell(Float(number)),
            Err(_) => sink.cell(""),
        },
        _ => sink.cell(""),
    }
}

fn point_of(shape: &Shape) -> Option<[f64; 2]> {
    match shape {
        Shape::Point(point) => Some([point.x, point.y]),
        Shape::PointM(point) => Some([point.x, point.y]),
        Shape::PointZ(point) => Some([point.x, point.y]),
        Shape::Multipoint(points) => points.point(0).map(|point| [point.x, point.y]),
        _ => None,
    }
}
