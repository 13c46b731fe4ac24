//! A page of text, tables and figures, as one HTML file with no script and nothing to fetch.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::draw;
use crate::figure::Figure;
use crate::text::escape;

/// How a report starts, so that it can be told from a user's file.
pub(crate) const HTML_SIGNATURE: &str =
    r#"<!doctype html><html lang="en"><head><meta name="generator" content="planaria">"#;
const HEAD: &str = r#"<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">"#;
/// What would end or alter a `data:` address inside a quoted attribute.
const RESERVED: &AsciiSet = &CONTROLS.add(b'"').add(b'#').add(b'%').add(b'&').add(b'<');

#[derive(Clone, Debug)]
enum Block {
    Html(String),
    Figures(Vec<Figure>),
}

/// A heading and what stands under it, in the order added. What is empty is left out.
#[derive(Clone, Debug)]
#[must_use]
pub(crate) struct Section {
    heading: String,
    blocks: Vec<Block>,
    /// Whether it shows what runs were given, such as a trace, and nothing that came of them.
    is_input: bool,
}

impl Section {
    /// An empty section. The first of a page usually has an empty heading.
    pub(crate) fn new(heading: impl Into<String>) -> Self {
        Self {
            heading: heading.into(),
            blocks: Vec::new(),
            is_input: false,
        }
    }

    /// Marks it as showing only what runs were given, so that [`Page::labelled`] passes it over.
    pub(crate) fn input(mut self) -> Self {
        self.is_input = true;
        self
    }

    /// Adds a paragraph.
    pub(crate) fn text(self, text: &str) -> Self {
        self.html(element("p", text))
    }

    /// Adds a paragraph that must not be missed.
    pub(crate) fn warning(self, text: &str) -> Self {
        self.html(element("p", text).replacen("<p>", "<p class=\"warning\">", 1))
    }

    /// Adds a list.
    pub(crate) fn list(self, items: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.html(enclose("ul", each("li", items)))
    }

    /// Adds names with their values, such as the command and the seed.
    pub(crate) fn facts(self, facts: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        let fact = |(name, value): (&str, String)| each("dt", [name]) + &each("dd", [value]);
        self.html(enclose("dl", facts.into_iter().map(fact).collect()))
    }

    /// Adds a table, whose `caption` may be empty.
    pub(crate) fn table(
        self,
        caption: &str,
        headings: impl IntoIterator<Item: AsRef<str>>,
        rows: impl IntoIterator<Item: IntoIterator<Item: AsRef<str>>>,
    ) -> Self {
        let row = |cells| format!("<tr>{}</tr>\n", each("td", cells));
        let rows = String::from_iter(rows.into_iter().map(row));
        if rows.is_empty() {
            return self;
        }
        let (caption, headings) = (element("caption", caption), each("th", headings));
        self.html(format!(
            "<div class=\"table\" tabindex=\"0\"><table>{caption}<thead><tr>{headings}</tr></thead>\n\
             <tbody>{rows}</tbody></table></div>\n"
        ))
    }

    /// Adds figures, side by side where there is room.
    pub(crate) fn figures(mut self, figures: impl IntoIterator<Item = Figure>) -> Self {
        let figures = Vec::from_iter(figures);
        if !figures.is_empty() {
            self.blocks.push(Block::Figures(figures));
        }
        self
    }

    fn html(mut self, html: String) -> Self {
        if !html.is_empty() {
            self.blocks.push(Block::Html(html + "\n"));
        }
        self
    }
}

/// A report.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    sections: Vec<Section>,
}

impl Page {
    /// A page of those sections that have something in them.
    pub(crate) fn new(
        title: impl Into<String>,
        sections: impl IntoIterator<Item = Section>,
    ) -> Self {
        let filled = sections.into_iter().filter(|s| !s.blocks.is_empty());
        Self {
            title: title.into(),
            sections: filled.collect(),
        }
    }

    /// Adds a word on its runs to the title of the page, and to that of each figure that shows any
    /// of them, since a figure may be saved and shown alone.
    pub(crate) fn labelled(mut self, label: Option<&str>) -> Self {
        let suffix = label.map(|label| format!(" ({label})")).unwrap_or_default();
        self.title += &suffix;
        let outputs = self.sections.iter_mut().filter(|section| !section.is_input);
        for block in outputs.flat_map(|section| &mut section.blocks) {
            if let Block::Figures(figures) = block {
                let of_runs = figures.iter_mut().filter(|it| !it.is_model_alone());
                of_runs.for_each(|it| it.title += &suffix);
            }
        }
        self
    }

    /// The whole page.
    pub(crate) fn to_html(&self) -> String {
        let mut html = format!(
            "{HTML_SIGNATURE}\n{HEAD}\n{}\n<style>\n{}</style></head>\n<body><main>{}\n",
            element("title", &self.title),
            include_str!("page.css"),
            element("h1", &self.title)
        );
        let mut named = self.figures();
        for section in &self.sections {
            html += &format!("<section>{}\n", element("h2", &section.heading));
            for block in &section.blocks {
                match block {
                    Block::Html(text) => html += text,
                    Block::Figures(figures) => {
                        let figures = named.by_ref().take(figures.len()).map(figure_html);
                        let figures = String::from_iter(figures);
                        html += &format!("<div class=\"figures\">{figures}</div>");
                    }
                }
            }
            html += "</section>\n";
        }
        html + "</main></body></html>\n"
    }

    /// The first figures of what came of its runs or predictions, each as an SVG document.
    #[doc(hidden)]
    pub fn main_figures(&self) -> Vec<String> {
        let outputs = self.sections.iter().filter(|section| !section.is_input);
        let mut blocks = outputs.flat_map(|section| &section.blocks);
        let first = blocks.find_map(|block| match block {
            Block::Figures(figures) => Some(figures),
            Block::Html(_) => None,
        });
        first.into_iter().flatten().take(2).map(draw::svg).collect()
    }

    /// Each figure with the name of its file, such as `01-repair-rate.svg`.
    pub(crate) fn figures(&self) -> impl Iterator<Item = (String, &Figure)> {
        let blocks = self.sections.iter().flat_map(|section| &section.blocks);
        let figures = blocks.flat_map(|block| match block {
            Block::Figures(figures) => figures.as_slice(),
            Block::Html(_) => &[],
        });
        (1..).zip(figures).map(|(number, figure)| {
            let title = figure.title.to_ascii_lowercase();
            let words = title.split(|c: char| !c.is_ascii_alphanumeric());
            let words = words.filter(|word| !word.is_empty()).take(8);
            let slug: String = words.map(|word| format!("-{word:.20}")).collect();
            let stem = figure.file_stem.clone();
            let stem = stem.unwrap_or(format!("{number:02}{slug}"));
            (stem + ".svg", figure)
        })
    }
}

fn figure_html((name, figure): (String, &Figure)) -> String {
    let svg = draw::svg(figure);
    format!(
        "<figure>{svg}\n<figcaption>{} <a download=\"{name}\" \
         href=\"data:image/svg+xml;charset=utf-8,{}\">Save as SVG</a></figcaption></figure>\n",
        escape(&figure.caption),
        utf8_percent_encode(&svg, RESERVED)
    )
}

/// An element for each text, even an empty one.
fn each(tag: &str, texts: impl IntoIterator<Item: AsRef<str>>) -> String {
    let element = |text: &str| format!("<{tag}>{}</{tag}>", escape(text));
    texts.into_iter().map(|it| element(it.as_ref())).collect()
}

fn element(tag: &str, text: &str) -> String {
    enclose(tag, escape(text))
}

fn enclose(tag: &str, html: String) -> String {
    if html.is_empty() {
        return html;
    }
    format!("<{tag}>{html}</{tag}>")
}
