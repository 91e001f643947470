//! Small pieces of markup.

use std::fmt::Display;

use lock_harness::table::Table;

/// Text that stays text, in an element or in a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub(crate) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>", escape(text))
}

/// Each key is a name and its colour.
pub(crate) fn legend(keys: impl IntoIterator<Item = (impl Display, &'static str)>) -> String {
    let entry =
        |(name, colour)| format!("<span><i style=\"background:{colour}\"></i>{name}</span>");
    let entries: String = keys.into_iter().map(entry).collect();
    format!("<p class=\"legend\">{entries}</p>")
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
