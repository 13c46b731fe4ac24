use planaria_model::Prediction;

use super::panel::{Panel, YQuantity};
use super::parts::Paper;

fn panel<'a>(paper: &'a Paper, id: &str, y_quantity: YQuantity) -> &'a Panel {
    let is_it = |panel: &&Panel| panel.id == id && panel.y_quantity == y_quantity;
    paper.panels().find(is_it).unwrap()
}

fn rates(paper: &Paper, id: &str, label: &str) -> Vec<f64> {
    let lines = &panel(paper, id, YQuantity::RateOverLambda).lines;
    let line = lines.iter().find(|line| line.label == label).unwrap();
    line.points.iter().map(|point| point.rate).collect()
}

#[test]
fn the_cheapest_point_of_each_plot_is_where_the_paper_reports_it() {
    let paper = Paper::new(&[]).unwrap();
    for (id, label, tau) in [
        ("5a", "d-mbr", 20),
        ("5b", "c-msr", 7),
        ("5c", "d-mbr", 25),
        ("5d", "d-mbr", 29),
        ("6a", "groups of 5", 25),
        ("6b", "groups of 5", 25),
        ("7a", "d-mbcr", 25),
        ("7b", "d-mbr, d-mbcr", 29),
        ("7d", "c-mbmr", 29),
    ] {
        let cheapest = panel(&paper, id, YQuantity::RateOverLambda).cheapest();
        assert_eq!(cheapest, Some(format!("Cheapest at τ = {tau}: {label}.")));
    }
}

#[test]
fn the_lines_cross_where_the_page_says() {
    let paper = Paper::new(&[]).unwrap();
    let above = |id, k: usize, one, other| {
        let pairs = (k..).zip(
            rates(&paper, id, one)
                .into_iter()
                .zip(rates(&paper, id, other)),
        );
        Vec::from_iter(pairs.filter(|(_, (a, b))| *a > b * 1.000001).map(|p| p.0))
    };
    assert_eq!(above("5b", 7, "d-mbr", "c-msr"), Vec::from_iter(7..=15));
    assert_eq!(above("5b", 7, "c-msr", "d-mbr"), Vec::from_iter(17..=29));
    assert_eq!(above("5a", 15, "c-msr", "d-mbr"), Vec::from_iter(20..=29));
    assert_eq!(above("11b", 20, "d-msr floored", "d-msr fixed")[0], 21);
    assert_eq!(above("11b", 20, "d-mbr floored", "d-mbr fixed")[0], 23);

    let points = panel(&paper, "9a", YQuantity::PaperMttdl).lines[1]
        .points
        .iter();
    let seconds = |point: &Prediction| point.paper_mttdl.unwrap().seconds();
    let lowest = points.min_by(|a, b| seconds(a).total_cmp(&seconds(b)));
    assert_eq!(lowest.unwrap().design.tau(), 26);
}
