//! One movement in every format: a crosses the circle, and b starts in it and stops reporting.

use super::*;

const EXPECTED: [f64; 4] = [10.0, 20.0, -30.0, -35.0];
const AREA: &str = "area=circle:0,0,100m";

const TABLE: &str = "node,time,x,y\na,5,-200,0\nb,25,1,2\nb,40,3,2\na,45,200,0\n";
const ONE: &str = "5 45 -200 200 0 2\n5 a -200 0\n25 b 1 2\n40 b 3 2\n45 a 200 0\n";
const FCD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!-- <fcd-output value="out.xml"/> -->
<fcd-export>
    <timestep time="0.00"/>
    <timestep time="5.00"><vehicle id="a" x="-200.00" y="0.00" speed="10"/></timestep>
    <timestep time="25.00"><person id="a" x="1" y="2"/><container id="c" x="1" y="2"/></timestep>
    <timestep time="00:00:40"><person id="a" x="3" y="2"/><container id="c" x="1" y="2"/></timestep>
    <timestep time="45.00"><vehicle id="a" x="200.00" y="0.00"></vehicle></timestep>
</fcd-export>
"#;
const EXPORT: &str = r#"$node_(0) set X_ -200.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 0
$ns_ at 5.0 "$node_(0) setdest -200.0 0.0 0.00"
$node_(1) set X_ 1
$node_(1) set Y_ 2
$ns_ at 25.0 "$node_(1) setdest 1 2 0.00"
$ns_ at 40.0 "$node_(1) setdest 3 2 0.10"
$ns_ at 45.0 "$node_(0) setdest 200.0 0.0 13.9"
"#;
const COMMANDS: &str = r#"# Node 0 takes 2,000 s, and node 1 is turned back and then put elsewhere.
$node_(0) set X_ -1000
$node_(0) set Y_ 0
$node_(1) set X_ 0
$node_(1) set Y_ 50
$node_(2) set X_ 5
$god_ set-dist 0 1 2
$ns_ at 0.0 "$node_(0) setdest 1000 0 1"
$ns_ at 720 "$node_(1) setdest 0 0 5"
$ns_ at 700 "$node_(1) setdest 0 900 10"
$ns_ at 800 "$node_(1) setdest 900 900 0"
$ns_ at 1500 "$node_(1) set Y_ 500"; # a jump
"#;
pub(super) const ALL: [&str; 5] = [TABLE, ONE, FCD, EXPORT, COMMANDS];

#[test]
fn every_format_gives_the_same_stays() {
    let json = r#"[{"car": "a", "t": 5, "x": -200, "y": 0}, {"car": "b", "t": 25, "x": 1, "y": 2},
        {"car": "b", "t": 40, "x": 3, "y": 2}, {"car": "a", "t": 45, "x": 200, "y": 0}]"#;
    let rows = TABLE.split_once('\n').unwrap().1;
    let in_km = "a;5;−0,2;0\nb;25;0,001;2\nb;40;0,003;2\na;45;0,2;0\n";
    let dated = "date,time,trip_id,vehicle_id,accel_x,pos_x,pos_y\n1.1.2024,0:00:05,1,a,0,-200,0\n\
                 1.1.2024,0:00:25,1,b,0,1,2\n1.1.2024,0:00:40,2,b,0,3,2\n1.1.2024,0:00:45,2,a,0,200,0";
    for (text, flags) in [
        (TABLE, "unit=s"),
        (&TABLE.replace(',', "  "), "unit=s"),
        (rows, "unit=s node=1,time=2,x=3,y=4"),
        (
            &format!("Walkers\nwho,when,X (km),Y\n{in_km}")
                .replace("who,when,X (km),", "who;when;X (km);"),
            "unit=s",
        ),
        (&format!("node;time;x;y\n;s;km;m\n{in_km}"), ""),
        (dated, ""),
        (&format!("{TABLE}Total,115,4,4"), "unit=s"),
        (
            &format!("vehicle_id,timestep_time,vehicle_x,vehicle_y,vehicle_pos\n,0,,,\n{rows}"),
            "unit=s",
        ),
        (json, "unit=s"),
        (ONE, ""),
        (FCD, ""),
        (&FCD.replace('\n', ""), ""),
        (EXPORT, ""),
    ] {
        assert_eq!(times(text, &format!("{AREA} {flags}")), EXPECTED, "{text}");
    }
    for text in [ONE, FCD, &FCD.replace('\n', ""), EXPORT] {
        assert_eq!(
            signed_times(&in_small_parts(text.as_bytes(), 64, 2).unwrap()),
            EXPECTED
        );
        assert!(
            read(text, "").unwrap_err().to_string().contains("--area"),
            "{text}"
        );
    }
}

#[test]
fn nodes_of_ns2_obey_their_commands_and_rest_between_them() {
    let expected = [0.0, 0.0, -705.0, 750.0, 900.0, -1100.0, -1500.0];
    assert_eq!(times(COMMANDS, AREA), expected);
    assert_eq!(read(COMMANDS, AREA).unwrap().trace.duration(), 2000.0);
}

#[test]
fn sumo_says_in_its_comment_whether_x_and_y_are_longitude_and_latitude() {
    let fcd = |comment: &str| {
        let step = |time, x| {
            format!(r#"<timestep time="{time}"><vehicle id="a" x="{x}" y="60"/></timestep>"#)
        };
        format!(
            "<!-- {comment} --><fcd-export>{}{}</fcd-export>",
            step(0, 9.96),
            step(400, 10.04)
        )
    };
    let area = "area=circle:60,10,1111.9508m";
    let said = fcd(r#"<fcd-output.geo value="true"/>"#);
    assert_eq!(times(&said, area), [100.0, -300.0]);
    assert_eq!(
        times(&fcd(""), &format!("{area} node=id,time=time,lat=y,lon=x")),
        [100.0, -300.0]
    );
    assert!(
        read(&fcd(""), area)
            .unwrap_err()
            .to_string()
            .contains("lat=y")
    );
}

#[test]
fn a_bad_row_in_any_format_is_refused_with_its_line_or_left_out() {
    let cut_short = FCD.replace("</fcd-export>\n", "<timestep ti");
    for (text, line, cause) in [
        (&*format!("{TABLE}c,7,,2"), 6, "both coordinates"),
        (&format!("{TABLE}c,7,east,2"), 6, "no coordinate"),
        (&format!("{TABLE}c,7,NaN,2"), 6, "no coordinate"),
        (&format!("{TABLE}c,7,1e300,2"), 6, "kilometres away"),
        (&format!("{ONE}soon c 1 2"), 6, "is no time"),
        (
            &format!("{EXPORT}$ns_ at 50 \"$node_(0) setdest 1"),
            10,
            "no movement",
        ),
        (
            &FCD.replacen("container id=\"c\" x", "vehicle id=\"c\" z", 1),
            6,
            "numbers for x and y",
        ),
        (&cut_short, 9, "cut short"),
    ] {
        assert_refused(text, CIRCLE, line, cause);
        let reading = read(text, &format!("{CIRCLE} bad=skip")).unwrap();
        assert_eq!(signed_times(&reading.trace), EXPECTED, "{text}");
        assert!(
            reading.warnings[0].contains("left out 1 row"),
            "{reading:?}"
        );
    }
    assert_refused("speed,time,x,y\n1.5,0,1,1", CIRCLE, 1, "not plainly");
    assert_refused("id,time,lat,lon\na,0,111,48", CIRCLE, 2, "no latitude");
    assert_refused(
        "id,time,x1,y1,x2,y2\na,0,1,1,2,2",
        CIRCLE,
        1,
        "the x could be",
    );
    assert_refused(
        "<?xml version=\"1.0\"?>\n<routes/>",
        CIRCLE,
        2,
        "--fcd-output",
    );
    assert_refused(
        &FCD.replace("</vehicle>", "</car>"),
        CIRCLE,
        8,
        "well formed",
    );
    assert_refused(&"<fcd-export>".repeat(99), CIRCLE, 1, "too deep");
}
