//! Who won, in a sentence.

use super::sections::Contest;
use super::{Estimate, Run};
use crate::lab::measure::Figures;
use crate::lab::remarks::listed;

/// What the series are judged by.
#[derive(Clone, Copy, PartialEq)]
enum Criterion {
    RoundTrip,
    Download,
    Hits,
}

/// A series and how it did.
type Score<'a> = (&'a str, Estimate);

impl Criterion {
    const fn best(self) -> &'static str {
        ["the shortest mean round trip", "the shortest mean download", "the highest hit ratio"]
            [self as usize]
    }

    fn estimate(self, runs: &[Run]) -> Estimate {
        let value = |f: &Figures| [f.mean_rtt_ms, f.mean_download_ms, f.hit_ratio][self as usize];
        Estimate::of(runs.iter().map(|run| value(&run.metrics.figures)))
    }

    fn show(self, value: Estimate) -> String {
        if self == Self::Hits {
            format!("{:.3}", value.mean)
        } else {
            format!("{:.1} ms", value.mean)
        }
    }

    /// The two best, if two have a figure.
    fn podium<'a>(self, contest: &Contest<'a>) -> Option<[Score<'a>; 2]> {
        let scores = contest.iter().map(|&(name, runs)| (name, self.estimate(runs)));
        let mut scores: Vec<_> = scores.filter(|(_, score)| !score.mean.is_nan()).collect();
        let sign = if self == Self::Hits { -1.0 } else { 1.0 };
        scores.sort_by(|a, b| (sign * a.1.mean).total_cmp(&(sign * b.1.mean)));
        scores.first_chunk().copied()
    }

    /// The best, unless the next reads the same or their confidence intervals overlap.
    fn winner<'a>(self, contest: &Contest<'a>) -> Option<&'a str> {
        let [(name, best), (_, next)] = self.podium(contest)?;
        let margin = best.ci95.unwrap_or(0.0) + next.ci95.unwrap_or(0.0);
        ((best.mean - next.mean).abs() > margin && self.show(best) != self.show(next))
            .then_some(name)
    }

    /// The end of a sentence on one contest, whose subject is `subject`.
    fn outcome(self, contest: &Contest<'_>, subject: Option<&str>) -> Option<String> {
        let ([(first, best), (second, next)], what) = (self.podium(contest)?, self.best());
        let (best, next) = (self.show(best), self.show(next));
        Some(match self.winner(contest) {
            Some(_) => {
                let who = if subject == Some(first) { "it" } else { first };
                format!("{who} has {what}, {best} against {next} for {second}")
            }
            None => format!(
                "{first} and {second} are too close to call for {what}, at {best} and {next}"
            ),
        })
    }

    /// Who won how many of several contests, the most first.
    fn tally(self, contests: &[Contest<'_>]) -> String {
        let mut wins: Vec<(&str, usize)> = Vec::new();
        for winner in contests.iter().filter_map(|contest| self.winner(contest)) {
            match wins.iter_mut().find(|(name, _)| *name == winner) {
                Some((_, count)) => *count += 1,
                None => wins.push((winner, 1)),
            }
        }
        wins.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let (what, all) = (self.best(), contests.len());
        let Some(((name, count), others)) = wins.split_first() else {
            return format!("none clearly has {what} in any of {all} comparisons");
        };
        let others = listed(others.iter().map(|(name, count)| format!("{name} in {count}")));
        let others = if others.is_empty() { others } else { format!(" ({others})") };
        format!("{name} clearly has {what} in {count} of {all} comparisons{others}")
    }
}

pub fn verdict(contests: &[Contest<'_>]) -> String {
    let runs = || contests.iter().flatten().flat_map(|(_, runs)| *runs);
    let has_files = runs().any(|run| run.metrics.figures.packets > run.metrics.figures.requests);
    let speed = if has_files { Criterion::Download } else { Criterion::RoundTrip };
    let criteria = [speed, Criterion::Hits];
    let sentence = match contests {
        _ if contests.iter().all(|contest| speed.podium(contest).is_none()) => {
            alone(contests, speed)
        }
        [contest] => {
            let winner = speed.winner(contest);
            let outcomes: Vec<_> =
                criteria.iter().filter_map(|it| it.outcome(contest, winner)).collect();
            format!("{} won: {}", winner.unwrap_or("Nobody clearly"), outcomes.join("; "))
        }
        _ => format!("Who won: {}", criteria.map(|it| it.tally(contests)).join("; ")),
    };
    // A scheme looks fast if it drops its slowest requests.
    match runs().map(|run| run.metrics.figures.unanswered).sum::<u64>() {
        0 => format!("{sentence}."),
        unanswered => {
            format!("{sentence}. That leaves out the unanswered requests, {unanswered} in all.")
        }
    }
}

/// For a series without a rival.
fn alone(contests: &[Contest<'_>], speed: Criterion) -> String {
    let range = |criterion: Criterion| {
        let all = contests.iter().flatten().map(|(_, runs)| criterion.estimate(runs));
        let mut all: Vec<_> = all.filter(|estimate| !estimate.mean.is_nan()).collect();
        all.sort_by(|a, b| a.mean.total_cmp(&b.mean));
        let [least, most] = [all.first()?, all.last()?].map(|&end| criterion.show(end));
        Some(if least == most { least } else { format!("{least} to {most}") })
    };
    let what = if speed == Criterion::Download { "download" } else { "round trip" };
    match range(Criterion::Hits).zip(range(speed)) {
        Some((hits, time)) => {
            format!("With no rival to compare, the hit ratio is {hits} and the mean {what} {time}")
        }
        None => "No request was answered".into(),
    }
}
