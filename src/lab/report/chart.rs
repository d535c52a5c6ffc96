//! Plots as inline SVG. Colours come from the page's style sheet, by series.

use super::Estimate;
use super::columns::Unit;
use super::page::{Page, escape, shortened};
use crate::lab::measure::Outage;

const WIDTH: f64 = 400.0;
const ROW: f64 = 21.0;
const LONGEST_NAME: usize = 26;
const MAX_OUTAGES: usize = 100;

/// The classes that give a series its colour and its dashes.
pub fn style(series: usize) -> String {
    format!("c{} d{}", series % 14, series / 14 % 3)
}

/// Maps values to pixels.
struct Axis {
    ticks: Vec<f64>,
    labels: Vec<String>,
    logarithmic: bool,
    pixels: [f64; 2],
}

impl Axis {
    /// From 0 to a round number above `most`.
    fn from_zero(most: f64, unit: Unit, pixels: [f64; 2]) -> Self {
        let most = if most > 0.0 { most } else { 1.0 };
        let base = if unit == Unit::Bytes { 1024f64.powf(most.log(1024.0).floor()) } else { 1.0 };
        let magnitude = base * 10f64.powf((most / base / 5.0).log10().floor());
        let steps = [1.0, 2.0, 5.0, 10.0].map(|step| step * magnitude);
        let step = steps.into_iter().find(|step| most / step <= 5.0).unwrap_or(most);
        let ticks: Vec<_> =
            (0..=(most / step - 1e-9).ceil() as u32).map(|n| f64::from(n) * step).collect();
        let label = |&tick: &f64| match unit {
            Unit::Plain(_) => short(tick),
            Unit::Percent => format!("{}%", short(tick * 100.0)),
            Unit::Bytes => unit.show(tick).replace(".0 ", " "),
        };
        Self { labels: ticks.iter().map(label).collect(), ticks, logarithmic: false, pixels }
    }

    /// With a tick at each of these values, which are in order.
    fn through(values: &[(f64, Option<&str>)], pixels: [f64; 2]) -> Self {
        let label =
            |&(tick, text): &(f64, Option<&str>)| (tick, text.map_or_else(|| short(tick), escape));
        let (ticks, labels): (Vec<_>, _) = values.iter().map(label).unzip();
        let logarithmic =
            matches!(ticks[..], [least, .., most] if least > 0.0 && most / least >= 20.0);
        Self { labels, ticks, logarithmic, pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.logarithmic { value.ln() } else { value };
        let [least, most] =
            [self.ticks.first(), self.ticks.last()].map(|end| scaled(*end.unwrap_or(&0.0)));
        let share = if most > least { (scaled(value) - least) / (most - least) } else { 0.5 };
        self.pixels[0] + share.clamp(0.0, 1.0) * (self.pixels[1] - self.pixels[0])
    }

    fn draw_below(&self, page: &mut Page, top: f64, bottom: f64) {
        let mut free_from = f64::MIN;
        for (&tick, label) in self.ticks.iter().zip(&self.labels) {
            let (x, half) = (self.at(tick), 3.2 * label.len() as f64);
            put!(page, r#"<path class="grid" d="M{x:.1} {top}V{bottom}"/>"#);
            if x - half >= free_from {
                put!(
                    page,
                    r#"<text class="tick mid" x="{x:.1}" y="{}">{label}</text>"#,
                    bottom + 14.0
                );
                free_from = x + half + 4.0;
            }
        }
    }
}

fn short(number: f64) -> String {
    let (number, suffix) = match number.abs() {
        1e6.. => (number / 1e6, "M"),
        1e4.. => (number / 1e3, "k"),
        _ => (number, ""),
    };
    format!("{number:.4}").trim_end_matches('0').trim_end_matches('.').to_owned() + suffix
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().filter(|value| value.is_finite()).fold(0.0, f64::max)
}

fn open(page: &mut Page, title: &str, height: f64) {
    let title = escape(title);
    put!(
        page,
        r#"<figure><figcaption>{title}</figcaption><svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{title}">"#
    );
}

/// Starts a chart with a named row for each series, and returns its axis.
fn open_rows(page: &mut Page, title: &str, names: &[String], most: f64, unit: Unit) -> Axis {
    let bottom = ROW * names.len() as f64 + 4.0;
    let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let left = 14.0 + 6.2 * longest.min(LONGEST_NAME) as f64;
    open(page, title, bottom + 20.0);
    let axis = Axis::from_zero(most, unit, [left, WIDTH - 62.0]);
    axis.draw_below(page, 0.0, bottom);
    for (row, name) in names.iter().enumerate() {
        let shown = shortened(name, LONGEST_NAME);
        let (x, y) = (left - 7.0, middle(row) + 4.0);
        put!(
            page,
            r#"<text class="end" x="{x:.1}" y="{y}">{}<title>{}</title></text>"#,
            escape(&shown),
            escape(name)
        );
    }
    axis
}

fn middle(row: usize) -> f64 {
    ROW * (row as f64 + 0.5) + 2.0
}

/// A bar for each series, with its confidence interval.
pub fn bars(page: &mut Page, title: &str, unit: Unit, names: &[String], values: &[Estimate]) {
    let most = largest(values.iter().map(|value| value.mean + value.ci95.unwrap_or(0.0)));
    let axis = open_rows(page, title, names, most, unit);
    for (row, value) in values.iter().enumerate().filter(|(_, value)| value.mean.is_finite()) {
        let (y, spread) = (middle(row), value.ci95.unwrap_or(0.0));
        let [zero, low, end, high] =
            [0.0, value.mean - spread, value.mean, value.mean + spread].map(|v| axis.at(v));
        put!(page, r#"<path class="bar {}" d="M{zero:.1} {y}H{end:.1}"/>"#, style(row));
        if high - low >= 1.0 {
            put!(
                page,
                r#"<path class="error" d="M{low:.1} {}v6m0 -3H{high:.1}m0 -3v6"/>"#,
                y - 3.0
            );
        }
        put!(
            page,
            r#"<text x="{:.1}" y="{}">{}</text>"#,
            high + 5.0,
            y + 4.0,
            unit.show(value.mean)
        );
    }
    put!(page, "</svg></figure>");
}

/// For each series, a bar that gets thinner at its median and at its 90th percentile, and
/// ends at its 99th.
pub fn percentiles(
    page: &mut Page,
    title: &str,
    unit: Unit,
    names: &[String],
    values: &[[f64; 3]],
) {
    let axis = open_rows(page, title, names, largest(values.iter().flatten().copied()), unit);
    for (row, three) in values.iter().enumerate().filter(|(_, three)| three[2].is_finite()) {
        let (y, zero, tip) =
            (middle(row), axis.at(0.0), three.map(|value| unit.show(value)).join(", "));
        put!(page, r#"<g class="{}"><title>{tip}</title>"#, style(row));
        for (value, class) in three.iter().zip(["bar", "bar thin", "bar hair"]) {
            put!(page, r#"<path class="{class}" d="M{zero:.1} {y}H{:.1}"/>"#, axis.at(*value));
        }
        put!(
            page,
            r#"</g><text x="{:.1}" y="{}">{}</text>"#,
            axis.at(three[2]) + 5.0,
            y + 4.0,
            unit.show(three[2])
        );
    }
    put!(page, "</svg></figure>");
}

/// What the horizontal axis of a line chart shows.
pub enum Across<'a> {
    /// The values of a swept key, with the text of those that have a unit.
    Sweep {
        key: &'a str,
        ticks: Vec<(f64, Option<&'a str>)>,
    },
    Time {
        warmup_seconds: f64,
        outages: &'a [Outage],
    },
}

/// Shades each outage between `top` and `bottom`, and names it where there is room.
fn mark(page: &mut Page, outages: &[Outage], along: &Axis, [top, bottom]: [f64; 2]) {
    let mut free_from = [f64::MIN; 3];
    for outage in outages.iter().take(MAX_OUTAGES) {
        let (x, end) =
            (along.at(outage.down_seconds), along.at(outage.up_seconds.unwrap_or(f64::MAX)));
        let kind = if outage.routers.len() == 1 { "router" } else { "link" };
        let name = format!("{kind} {}", outage.routers.join("–"));
        put!(
            page,
            r#"<g class="outage"><title>{} down at {} s</title><rect x="{x:.1}" y="{top}" width="{:.1}" height="{}"/><path d="M{x:.1} {top}V{bottom}"/>"#,
            escape(&name),
            short(outage.down_seconds),
            end - x,
            bottom - top
        );
        let label = format!("{} down", shortened(&name, LONGEST_NAME));
        let width = 5.6 * label.chars().count() as f64;
        let left = (x + 3.0).min(WIDTH - width);
        if let Some(row) = free_from.iter().position(|&free| free <= left) {
            free_from[row] = left + width;
            put!(
                page,
                r#"<text x="{left:.1}" y="{}">{}</text>"#,
                bottom - 4.0 - 12.0 * row as f64,
                escape(&label)
            );
        }
        put!(page, "</g>");
    }
}

/// A line for each series, through its points in order.
pub fn lines(
    page: &mut Page,
    title: &str,
    unit: Unit,
    across: &Across<'_>,
    series: &[(&str, Vec<(f64, Estimate)>)],
) {
    const BOTTOM: f64 = 205.0;
    const SIDES: [f64; 2] = [54.0, WIDTH - 16.0];
    let points = || series.iter().flat_map(|(_, points)| points);
    let most = largest(points().map(|(_, y)| y.mean + y.ci95.unwrap_or(0.0)));
    let up = Axis::from_zero(most, unit, [BOTTOM, 10.0]);
    let (along, caption) = match across {
        Across::Sweep { key, ticks } => (Axis::through(ticks, SIDES), *key),
        Across::Time { outages, .. } => {
            let times = points().map(|(x, _)| *x).chain(outages.iter().map(|it| it.down_seconds));
            (Axis::from_zero(largest(times), Unit::Plain(0), SIDES), "seconds")
        }
    };
    open(page, title, BOTTOM + 34.0);
    if let Across::Time { warmup_seconds: warmup @ 1e-9.., .. } = *across {
        let width = along.at(warmup) - SIDES[0];
        put!(
            page,
            r#"<rect class="warmup" x="{}" y="10" width="{width:.1}" height="{}"/>"#,
            SIDES[0],
            BOTTOM - 10.0
        );
    }
    along.draw_below(page, 10.0, BOTTOM);
    for (&tick, label) in up.ticks.iter().zip(&up.labels) {
        let y = up.at(tick);
        put!(page, r#"<path class="grid" d="M{} {y:.1}H{}"/>"#, SIDES[0], SIDES[1]);
        put!(
            page,
            r#"<text class="tick end" x="{}" y="{:.1}">{label}</text>"#,
            SIDES[0] - 6.0,
            y + 4.0
        );
    }
    put!(
        page,
        r#"<text class="tick mid" x="{}" y="{}">{}</text>"#,
        (SIDES[0] + SIDES[1]) / 2.0,
        BOTTOM + 30.0,
        escape(caption)
    );
    if let Across::Time { outages, .. } = across {
        mark(page, outages, &along, [10.0, BOTTOM]);
    }
    for (index, (name, points)) in series.iter().enumerate() {
        let (name, points) = (escape(name), points.iter().filter(|(_, y)| y.mean.is_finite()));
        put!(page, r#"<g class="{}"><title>{name}</title><polyline points=""#, style(index));
        points.clone().for_each(|(x, y)| put!(page, "{:.1},{:.1} ", along.at(*x), up.at(y.mean)));
        put!(page, r#""/>"#);
        for (x, y) in points.filter(|_| matches!(across, Across::Sweep { .. })) {
            let (x, spread) = (along.at(*x), y.ci95.unwrap_or(0.0));
            put!(
                page,
                r#"<path class="spread" d="M{x:.1} {:.1}V{:.1}"/>"#,
                up.at(y.mean - spread),
                up.at(y.mean + spread)
            );
            put!(
                page,
                r#"<circle cx="{x:.1}" cy="{:.1}" r="2.8"><title>{name}: {}</title></circle>"#,
                up.at(y.mean),
                unit.show(y.mean)
            );
        }
        put!(page, "</g>");
    }
    put!(page, "</svg></figure>");
}
