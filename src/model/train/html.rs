//! The training report: one page, with no script and no outside file. All text on it is our own.

use std::fmt::{Error, Write};

use super::Report;
use crate::{
    event::Severity,
    model::evaluation::{ClassFigures, Evaluation},
};

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;max-width:56rem;margin:2rem auto;padding:0 1rem;color:#1c2430;background:#fff}\
    table{border-collapse:collapse;margin:1rem 0}td,th{padding:.3rem .8rem;text-align:right;border-bottom:1px solid #d8dde4}\
    th:first-child,td.bar{text-align:left}td.bar{width:22rem}td.bar div{height:.8rem;background:#1f62a8}\
    figure{display:inline-block;margin:0 .8rem 1rem 0}figcaption{text-align:center;font-size:.85rem}svg text{font-size:10px;fill:#566}";

/// Renders the report as HTML.
pub fn page(report: &Report) -> Result<String, Error> {
    let mut page = String::new();
    let Report { model, rows, fitted_rows, trees, options, .. } = report;
    write!(
        page,
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'><title>{model}</title><style>{STYLE}</style>"
    )?;
    write!(
        page,
        "<h1>{model}</h1><p>Learner: {}, with {trees} trees. Made from {rows} rows, and fitted on {fitted_rows} of them.",
        options.learner
    )?;
    let figures = match &report.later {
        Some(later) => {
            write!(
                page,
                "<p>The figures are of the {} rows after {}, which the bundle has not seen.",
                later.rows, later.after
            )?;
            &later.figures
        }
        None => {
            write!(
                page,
                "<p>The figures are of the {} rows that calibrated the model. Its members have not seen them, but calibration on new rows will be a little worse.",
                report.held_out.confusion_matrix.rows()
            )?;
            &report.held_out
        }
    };
    let Evaluation { accuracy, macro_f1, log_loss, .. } = figures;
    write!(
        page,
        "<table><tr><th>Accuracy<th>Macro-F1<th>Log loss<tr><td>{accuracy:.3}<td>{macro_f1:.3}<td>{log_loss:.3}</table>"
    )?;
    confusion(&mut page, figures)?;
    page += "<h2>Calibration</h2><p>The stated probability across, and the share that came true upward. A larger dot holds more rows.</p>";
    for class in &figures.classes {
        curve(&mut page, class)?;
    }
    page += "<h2>Feature importance</h2><p>How much the log loss rises when all features of one input are shuffled among the rows.<table>";
    let most = report.importance.first().map_or(0.0, |first| first.log_loss_rise).max(f64::EPSILON);
    for input in &report.importance {
        let name = input.input.replace('_', " ");
        let rise = input.log_loss_rise;
        write!(
            page,
            "<tr><th>{name}<td>{rise:.4}<td class=bar><div style='width:{:.1}%'></div>",
            100.0 * rise.max(0.0) / most
        )?;
    }
    page += "</table>";
    if !report.search.is_empty() {
        page +=
            "<h2>Cross-validation</h2><table><tr><th>Options<th>Accuracy<th>Macro-F1<th>Log loss";
        for trial in &report.search {
            write!(
                page,
                "<tr><th>{}<td>{:.3}<td>{:.3}<td>{:.4}",
                trial.choice, trial.accuracy, trial.macro_f1, trial.log_loss
            )?;
        }
        page += "</table>";
    }
    Ok(page)
}

/// Names a level by its label, after its number if the scale has numbers.
fn heading(severity: Severity) -> String {
    if severity.scale().is_numbered() {
        format!("{severity} {}", severity.label())
    } else {
        severity.label().to_owned()
    }
}

fn confusion(page: &mut String, figures: &Evaluation) -> Result<(), Error> {
    *page += "<h2>Confusion matrix</h2><table><tr><th>True, down; predicted, across";
    for class in &figures.classes {
        write!(page, "<th>{}", heading(class.severity))?;
    }
    *page += "<th>Precision<th>Recall";
    for (class, counts) in figures.classes.iter().zip(&figures.confusion_matrix.0) {
        write!(page, "<tr><th>{}", heading(class.severity))?;
        for count in counts {
            write!(
                page,
                "<td style='background:rgba(31,98,168,{:.2})'>{count}",
                0.5 * *count as f64 / class.rows.max(1) as f64
            )?;
        }
        write!(page, "<td>{:.3}<td>{:.3}", class.precision, class.recall)?;
    }
    write!(page, "</table>")
}

fn curve(page: &mut String, class: &ClassFigures) -> Result<(), Error> {
    let name = heading(class.severity);
    let error = class.calibration_error;
    write!(
        page,
        "<figure><svg width=200 height=200 viewBox='-22 -12 200 200' role=img aria-label='Calibration of {name}'>"
    )?;
    *page += "<path d='M0 0V166H166M0 166L166 0' fill=none stroke=#aab></path><text x=-14 y=4>1</text><text x=-12 y=178>0</text><text x=162 y=180>1</text>";
    let points: Vec<_> = class
        .calibration_curve
        .iter()
        .map(|bin| (166.0 * bin.stated, 166.0 * (1.0 - bin.observed), bin.rows))
        .collect();
    let line: Vec<String> = points.iter().map(|(x, y, _)| format!("{x:.1},{y:.1}")).collect();
    write!(page, "<polyline points='{}' fill=none stroke=#1f62a8></polyline>", line.join(" "))?;
    for (x, y, rows) in points {
        write!(
            page,
            "<circle cx={x:.1} cy={y:.1} r={:.1} fill=#1f62a8><title>{rows} rows</title></circle>",
            1.5 + (rows as f64).log10()
        )?;
    }
    write!(page, "</svg><figcaption>{name}: error {error:.3}</figcaption></figure>")
}
