//! What an import did, as JSON and as text.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::outliers::ColumnOutliers;
use crate::{
    event::Scale,
    history::{DatasetName, imports::ImportInfo},
};

#[derive(Serialize)]
pub struct Report {
    /// What the user should know first, such as how a severity was read that is taken on trust.
    pub(super) remarks: Vec<String>,
    /// Of accidents; or of victims, if the files hold nothing else.
    #[serde(flatten)]
    pub(super) counts: Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) victims: Option<VictimCounts>,
    pub(super) rejected_file: Option<String>,
    /// The earlier imports of the same files, which are gone.
    pub(super) replaced: Vec<ImportInfo>,
    pub(super) datasets: Vec<DatasetReport>,
    pub(super) tables: Vec<TableReport>,
    pub(super) filled: Vec<ValueReport>,
    pub(super) out_of_range: Vec<ValueReport>,
    pub(super) outside_category: Vec<ValueReport>,
    pub(super) unreadable: Vec<ValueReport>,
    pub(super) changed: Vec<ValueReport>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub read: u64,
    pub imported: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// Left out by the mapping.
    pub skipped: u64,
}

impl Counts {
    pub fn sum(all: impl Iterator<Item = Self>) -> Self {
        all.fold(Self::default(), |sum, more| Self {
            read: sum.read + more.read,
            imported: sum.imported + more.imported,
            duplicates: sum.duplicates + more.duplicates,
            rejected: sum.rejected + more.rejected,
            skipped: sum.skipped + more.skipped,
        })
    }
}

#[derive(Serialize)]
pub struct VictimCounts {
    #[serde(flatten)]
    pub counts: Counts,
    pub unmatched: u64,
}

/// The data set after the import. The outliers are those among the new rows.
#[derive(Serialize)]
pub struct DatasetReport {
    pub dataset: DatasetName,
    pub scale: Scale,
    pub total_accidents: u64,
    pub total_victims: u64,
    pub unmatched_victims: u64,
    /// The south, west, north and east of nearly all the new positions.
    pub bounds: Option<[f64; 4]>,
    pub outliers: Vec<ColumnOutliers>,
}

#[derive(Serialize)]
pub struct TableReport {
    pub file: String,
    pub holds: &'static str,
    pub mapping: Option<String>,
    pub dataset: DatasetName,
    #[serde(flatten)]
    pub counts: Counts,
    pub columns: Vec<ColumnReport>,
    pub sparse_columns: Vec<String>,
}

#[derive(Serialize)]
pub struct ColumnReport {
    pub name: String,
    /// Which of our fields it goes into.
    pub field: Option<&'static str>,
    pub missing_share: f64,
}

/// How often one thing happened to one field, with the first case.
#[derive(Clone, Serialize)]
pub struct ValueReport {
    pub field: &'static str,
    pub count: u64,
    pub example: String,
    pub file: String,
    pub line: u64,
}

impl Display for Counts {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { read, imported, duplicates, rejected, skipped } = self;
        write!(
            f,
            "{read} read, {imported} imported, {duplicates} duplicates, {rejected} rejected"
        )?;
        if *skipped > 0 {
            write!(f, ", {skipped} skipped by the mapping")?;
        }
        Ok(())
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.remarks.iter().try_for_each(|remark| writeln!(f, "{remark}.\n"))?;
        self.tables.iter().try_for_each(|table| table.fmt(f))?;
        for (heading, values) in [
            ("filled", &self.filled),
            ("out of range", &self.out_of_range),
            ("outside their category", &self.outside_category),
            ("that could not be read", &self.unreadable),
            ("changed", &self.changed),
        ] {
            if !values.is_empty() {
                writeln!(f, "Values {heading}")?;
                for ValueReport { field, count, example, line, .. } in values {
                    writeln!(f, "  {field:18} {count:>8}  such as line {line}: {example}")?;
                }
                writeln!(f)?;
            }
        }
        for ImportInfo { dataset, number, accidents, .. } in &self.replaced {
            writeln!(
                f,
                "This replaces import {number} of {dataset}, which had {accidents} accidents\n"
            )?;
        }
        self.datasets.iter().try_for_each(|dataset| dataset.fmt(f))?;
        if self.tables.iter().any(|table| table.holds == "accidents") {
            writeln!(f, "Accidents: {}", self.counts)?;
        }
        if let Some(victims) = &self.victims {
            writeln!(f, "Victims: {}", victims.counts)?;
        }
        if let Some(file) = &self.rejected_file {
            writeln!(f, "The rejected rows are in {file}")?;
        }
        Ok(())
    }
}

impl Display for TableReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {} for {}; {}", self.file, self.holds, self.dataset, self.counts)?;
        if let Some(mapping) = &self.mapping {
            writeln!(f, "  Read with the mapping {mapping}")?;
        }
        let list = |f: &mut Formatter, heading: &str, items: Vec<String>| match items.is_empty() {
            true => Ok(()),
            false => writeln!(f, "  {heading}: {}", items.join(", ")),
        };
        let with_gaps = |is_sparse: bool| {
            let columns = self.columns.iter().filter(|column| {
                column.missing_share > 0.0
                    && self.sparse_columns.contains(&column.name) == is_sparse
            });
            let with_missing_share = |column: &ColumnReport| match column.missing_share * 100.0 {
                ..0.1 => format!("{} under 0.1 %", column.name),
                percent => format!("{} {percent:.1} %", column.name),
            };
            columns.map(with_missing_share).collect()
        };
        list(f, "Sparse columns, with their missing share", with_gaps(true))?;
        list(f, "Other columns with missing values", with_gaps(false))?;
        let unused =
            self.columns.iter().filter(|column| column.field.is_none() && !column.name.is_empty());
        list(f, "Not imported", unused.map(|column| column.name.clone()).collect())?;
        writeln!(f)
    }
}

impl Display for DatasetReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let found: Vec<_> = self.outliers.iter().filter(|column| column.outliers > 0).collect();
        if !found.is_empty() {
            writeln!(f, "Outliers in {} by interquartile range, all kept", self.dataset)?;
            for ColumnOutliers { column, outliers, low, high, lowest, highest, .. } in found {
                write!(f, "  {column:18} {outliers:>8}  outside {low} to {high}")?;
                for (end, extreme) in [("lowest", lowest), ("highest", highest)] {
                    if !(low..=high).contains(&&extreme.value) {
                        write!(f, "; {end} {} ({})", extreme.value, extreme.id)?;
                    }
                }
                writeln!(f)?;
            }
            writeln!(f)?;
        }
        if let Some([south, west, north, east]) = self.bounds {
            writeln!(f, "The new rows lie from {south:.2}, {west:.2} to {north:.2}, {east:.2}")?;
        }
        write!(
            f,
            "{} ({} scale) now holds {} accidents",
            self.dataset,
            self.scale.name(),
            self.total_accidents
        )?;
        if self.total_victims + self.unmatched_victims > 0 {
            write!(f, " and {} of their victims", self.total_victims)?;
        }
        if self.unmatched_victims > 0 {
            write!(
                f,
                ". {} victims belong to other collisions, and will count once those are imported",
                self.unmatched_victims
            )?;
        }
        writeln!(f, "\n")
    }
}
