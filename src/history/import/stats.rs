//! Counts what became of each row, cell and value.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use super::report::{
    ColumnReport, Counts, DatasetReport, Report, TableReport, ValueReport, VictimCounts,
};
use crate::{
    event::{ValidationError, ValidationKind, value},
    history::{DatasetName, imports::ImportInfo},
    table::{Column, Header, Layout},
};

/// A column is named as sparse when at least this share of it is missing.
const SPARSE: f64 = 0.2;

pub enum RowOutcome {
    /// With what was done to its values.
    Imported(Vec<ValidationError>),
    Duplicate,
    Rejected(ValidationError),
}

impl RowOutcome {
    pub fn is_rejected(&self) -> bool {
        matches!(self, Self::Rejected(_))
    }
}

#[derive(Default)]
pub struct ImportStats {
    remarks: Vec<String>,
    tables: Vec<Table>,
    values: BTreeMap<(ValidationKind, &'static str), ValueReport>,
}

struct Table {
    header: Arc<Header>,
    dataset: DatasetName,
    counts: Counts,
    /// The rows that could be split into cells, and how many of those have a value in each column.
    whole_rows: u64,
    present: Vec<u64>,
}

impl ImportStats {
    /// `severity` says how a severity is read that is taken on trust.
    pub fn start_table(
        &mut self,
        header: &Arc<Header>,
        dataset: &DatasetName,
        severity: Option<String>,
    ) {
        self.tables.push(Table {
            header: header.clone(),
            dataset: dataset.clone(),
            counts: Counts::default(),
            whole_rows: 0,
            present: Vec::new(),
        });
        severity.into_iter().for_each(|text| self.remark(text));
    }

    /// Adds a sentence about the current table to the top of the report.
    pub fn remark(&mut self, text: String) {
        let table = self.tables.last().expect("a remark follows a header");
        self.remarks.push(format!("{}: {text}", table.header.source));
    }

    pub fn count_skipped(&mut self) {
        let counts = &mut self.tables.last_mut().expect("rows follow a header").counts;
        counts.read += 1;
        counts.skipped += 1;
    }

    pub fn count_cells<'a>(&mut self, header: &Arc<Header>, cells: impl Iterator<Item = &'a str>) {
        let table = self.tables.last_mut().expect("rows follow a header");
        if table.present.len() != header.names.len() {
            table.header = header.clone();
            table.present.resize(header.names.len(), 0);
        }
        table.whole_rows += 1;
        for (present, cell) in table.present.iter_mut().zip(cells) {
            *present += u64::from(!value::is_blank(cell.trim_ascii()));
        }
    }

    pub fn count_row(&mut self, line: u64, outcome: RowOutcome) {
        let Table { header, counts, .. } = self.tables.last_mut().expect("rows follow a header");
        counts.read += 1;
        match outcome {
            RowOutcome::Duplicate => counts.duplicates += 1,
            RowOutcome::Rejected(_) => counts.rejected += 1,
            RowOutcome::Imported(notes) => {
                counts.imported += 1;
                for ValidationError { field, reason, kind } in notes {
                    let first = || ValueReport {
                        field,
                        count: 0,
                        example: reason,
                        file: header.source.clone(),
                        line,
                    };
                    self.values.entry((kind, field)).or_insert_with(first).count += 1;
                }
            }
        }
    }

    /// Adds up the rows of all tables.
    pub fn totals(&self) -> Counts {
        Counts::sum(self.tables.iter().map(|table| table.counts))
    }

    pub fn first_table_of(&self, dataset: &DatasetName) -> Option<usize> {
        self.tables.iter().position(|table| table.dataset == *dataset)
    }

    pub fn report(
        &self,
        datasets: Vec<DatasetReport>,
        replaced: Vec<ImportInfo>,
        rejected_file: Option<PathBuf>,
    ) -> Report {
        let [accidents, victims] = [false, true].map(|of_victims| {
            let tables = self
                .tables
                .iter()
                .filter(|table| (table.header.layout == Layout::Victims) == of_victims);
            Counts::sum(tables.map(|table| table.counts))
        });
        let of_kind = |wanted| {
            self.values
                .iter()
                .filter(|((kind, _), _)| *kind == wanted)
                .map(|(_, value)| value.clone())
                .collect()
        };
        let unmatched = datasets.iter().map(|dataset| dataset.unmatched_victims).sum();
        Report {
            remarks: self.remarks.clone(),
            replaced,
            counts: if accidents.read > 0 { accidents } else { victims },
            victims: (victims.read > 0).then_some(VictimCounts { counts: victims, unmatched }),
            rejected_file: rejected_file.map(|path| path.display().to_string()),
            tables: self.tables.iter().map(Table::report).collect(),
            filled: of_kind(ValidationKind::Filled),
            out_of_range: of_kind(ValidationKind::OutOfRange),
            outside_category: of_kind(ValidationKind::OutsideCategory),
            unreadable: of_kind(ValidationKind::Unreadable),
            changed: of_kind(ValidationKind::Changed),
            datasets,
        }
    }
}

impl Table {
    fn report(&self) -> TableReport {
        let column = |((name, column), present): ((&String, &Option<Column>), &u64)| ColumnReport {
            name: name.clone(),
            field: column.map(Column::name),
            missing_share: (self.whole_rows - present) as f64 / self.whole_rows as f64,
        };
        let columns: Vec<_> = self
            .header
            .names
            .iter()
            .zip(&self.header.columns)
            .zip(&self.present)
            .map(column)
            .collect();
        let sparse = columns.iter().filter(|column| column.missing_share >= SPARSE);
        TableReport {
            file: self.header.source.clone(),
            holds: if self.header.layout == Layout::Victims { "victims" } else { "accidents" },
            mapping: self.header.mapped.as_ref().map(|mapped| mapped.mapping.name.clone()),
            dataset: self.dataset.clone(),
            counts: self.counts,
            sparse_columns: sparse.map(|column| column.name.clone()).collect(),
            columns,
        }
    }
}
