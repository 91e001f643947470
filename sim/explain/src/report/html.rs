//! Small pieces of markup.

use lock_harness::table::Table;
use lock_harness::verdict::plural;
use sim_machine::{Machine, Placement};

use crate::Role;

/// Text that stays text, in an element or in a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// From Paul Tol's palettes, as in the plots.
pub(crate) fn colour(role: Role) -> &'static str {
    match role {
        Role::LockWord => "#cc3311",
        Role::OwnNode => "#0077bb",
        Role::PredecessorsNode => "#009988",
        Role::SuccessorsNode => "#aa4499",
        Role::ProtectedData => "#dd7711",
        Role::Other | Role::Address(_) | Role::Object(_) => "#777777",
    }
}

pub(crate) fn figure(svg: &str, caption: &str) -> String {
    format!(
        "<figure>{svg}<figcaption>{}</figcaption></figure>",
        escape(caption)
    )
}

/// A cell that is a MESI state gets that state's colour.
pub(crate) fn table(table: &Table) -> String {
    let numeric: Vec<bool> = (0..table.rows()[0].len())
        .map(|it| table.is_numeric(it))
        .collect();
    let mut html: String = "<div class=\"scroll\"><table>".to_owned();
    for (index, row) in table.rows().iter().enumerate() {
        let tag: &str = if index == 0 { "th" } else { "td" };
        html += "\n<tr>";
        for (text, &is_numeric) in row.iter().zip(&numeric) {
            let class: String = match text.as_str() {
                "M" | "E" | "S" | "I" => format!(" class=\"{text}\""),
                _ if is_numeric => " class=\"number\"".to_owned(),
                _ => String::new(),
            };
            html += &format!("<{tag}{class}>{}</{tag}>", escape(text));
        }
        html += "</tr>";
    }
    html + "</table></div>"
}

pub(crate) fn describe_machine(machine: &Machine, placement: Placement) -> String {
    let mut text: String = machine.name().to_owned();
    if !machine.description.is_empty() {
        text += &format!(": {}", machine.description);
    }
    if machine.has_guessed_sockets {
        text += &format!(", with {} at a guess", plural(machine.sockets(), "socket"));
    }
    text += &format!(". {}.", placement.describe());
    if !machine.assumed.is_empty() {
        text += &format!(" Assumed, not measured: {}.", machine.assumed.join(", "));
    }
    text
}
