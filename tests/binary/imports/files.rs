//! Files as people save them.

use std::io::{Cursor, Write};

use super::*;

const CLEAN: &str =
    "vendor,invoice,date,account,amount,description\nV100,007,2026-04-13,0100,1234.5,Café €\n";
const IN_THE_BOOKS: [&str; 1] = ["007 2026-04-13 [0100 1234.5 Café €]"];

/// A workbook whose sheets have these rows. Cell style 1 is a date.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: String| {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };

    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut names, mut links) = (String::new(), String::new());
    for (at, (name, rows)) in sheets.iter().enumerate() {
        names += &format!(r#"<sheet name="{name}" sheetId="{at}" r:id="s{at}"/>"#);
        links += &format!(
            r#"<Relationship Id="s{at}" Type="{kind}/worksheet" Target="worksheets/{at}.xml"/>"#
        );
        add(
            &format!("xl/worksheets/{at}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
    }
    let main =
        format!(r#"<Relationship Id="m" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>"#);
    add(
        "_rels/.rels",
        format!("<Relationships>{main}</Relationships>"),
    );
    add(
        "xl/_rels/workbook.xml.rels",
        format!("<Relationships>{links}</Relationships>"),
    );
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>"#),
    );
    add(
        "xl/styles.xml",
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#
            .into(),
    );
    archive.finish().unwrap().into_inner()
}

/// A cell that begins with `<` is XML, and any other is text.
fn row(number: u32, cells: &[&str]) -> String {
    let cell = |cell: &&str| match cell.starts_with('<') {
        true => cell.to_string(),
        false => format!(r#"<c t="inlineStr"><is><t>{cell}</t></is></c>"#),
    };
    format!(
        r#"<row r="{number}">{}</row>"#,
        cells.iter().map(cell).collect::<String>()
    )
}

fn sheet(date: &str, amount: &str) -> String {
    let header = row(
        3,
        &[
            "Vendor No.",
            "Invoice No.",
            "Date",
            "Account",
            "Amount",
            "Description",
        ],
    );
    row(1, &["April"]) + &header + &row(5, &["V100", "007", date, "0100", amount, "Café €"])
}

#[test]
fn every_way_of_saving_gives_the_same_invoice() {
    let european = "Invoices, April\r\n\r\n VENDOR ;Invoice;Date;Account;Amount;Description;\r\n;;;;;;\r\n\
                    v100 ;007;13.04.2026;0100;1.234,50;Café €;\r\n";
    let utf16 = format!("\u{feff}{}", CLEAN.replace(',', "\t"));
    let windows = CLEAN.chars().map(|c| if c == '€' { 0x80 } else { c as u8 });
    let excel = sheet(
        r#"<c s="1"><v>46125</v></c>"#,
        "<c><v>1234.5000000000002</v></c>",
    );

    let files: [Vec<u8>; 7] = [
        format!("\u{feff}{CLEAN}").into(),
        european.into(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.collect(),
        format!("sep=|\n{}", CLEAN.replace(',', "|")).into(),
        CLEAN
            .replace("1234.5", "\"$1,234.50\"")
            .replace("2026-04-13", "4/13/26")
            .replace("007", "=\"007\"")
            .into(),
        workbook(&[("Notes", &row(1, &["Date"])), ("April", &excel)]),
    ];
    for file in files {
        let world = World::new();
        import(&world, DRAFTS, &file, &[]).exits(0);
        assert_eq!(
            books(&world),
            IN_THE_BOOKS,
            "{}",
            String::from_utf8_lossy(&file)
        );
        assert_eq!(
            statuses(&import(&world, DRAFTS, CLEAN, &[])),
            ["already_imported"]
        );
        assert_eq!(world.writes_seen(), 2);
    }
}

#[test]
fn what_can_be_read_two_ways_is_named_and_settled_by_a_flag() {
    let world = World::new();
    let file = format!("{HEADER}\nV100,A,03/04/2026,6100,\"1,234\",x\n");
    let run = import(&world, DRAFTS, &file, &[]).exits(5);
    assert_eq!(bad_cells(&run), ["C3", "E3"]);
    assert_has(&run.stderr, "may be 1234 or 1.234");
    assert_has(&run.stderr, "may be 2026-04-03 or 2026-03-04");

    import(
        &world,
        DRAFTS,
        &file,
        &["--decimal", "point", "--dates", "month-first"],
    )
    .exits(0);
    let proved = format!("{HEADER}V100,B,03/04/2026,6100,1,x\nV100,C,25/04/2026,6100,1,x\n");
    import(&world, DRAFTS, &proved, &[]).exits(0);
    assert_eq!(
        books(&world)[..2],
        ["A 2026-03-04 [6100 1234 x]", "B 2026-04-03 [6100 1 x]"]
    );
}

#[test]
fn a_file_that_would_lose_or_shift_a_value_is_refused_with_the_cause() {
    let good = "V100,A,2026-12-01,6100,1,x\n";
    let both = sheet("2026-04-13", "1");
    let cases: [(Vec<u8>, &str); 17] = [
        (
            format!("{HEADER}V100,B,2026-12-01,6100,1,\"\nV200,C,2026-12-01,6100,2,\"\n").into(),
            "takes in the rows after it",
        ),
        (
            format!("{HEADER}V100,B,2026-12-01,6100,€100,x\n").into(),
            "sign €, but would be entered in USD",
        ),
        (
            format!("{HEADER}V300,B,2026-12-01,6100,$100,x\n").into(),
            "sign $, but would be entered in EUR",
        ),
        (
            format!("{HEADER}V100,B,26-04-03,6100,1,x\n").into(),
            "is not a date",
        ),
        (
            format!("{HEADER}V100,B,2026-12-01,6100,1,EURO\n")
                .replace("description", "currency")
                .into(),
            "Currency EURO is not in",
        ),
        (
            format!("{HEADER}V100,B,2026-12-01,6100,1,\"open\n{good}").into(),
            "Row 2 has a quotation mark",
        ),
        (
            format!("{HEADER}{good}V100,B,2026-12-01,6100,1,50,\n").into(),
            "more cells than the header: 3",
        ),
        (
            format!("{HEADER}V100,1.23457E+17,2026-12-01,6100,1,x\n").into(),
            "Excel has rounded",
        ),
        (
            format!("{HEADER}{good}")
                .replace("description", "quantiy")
                .into(),
            "misspelling of quantity",
        ),
        (
            format!("{HEADER}{good}").replace("amount", "sum").into(),
            "no column for: amount",
        ),
        (
            (HEADER.to_owned() + &good.repeat(20_001)).into(),
            "more than 20000 rows",
        ),
        (HEADER.into(), "no rows below"),
        (b"\xD0\xCF\x11\xE0".into(), "old .xls"),
        (b"PK\x03\x04 cut".into(), "cannot be read"),
        (
            workbook(&[("One", &both), ("Two", &both)]),
            "Several sheets have these columns: One, Two",
        ),
        (
            workbook(&[("One", &sheet("2026-04-13", r#"<c t="e"><v>#REF!</v></c>"#))]),
            "E5 (Amount): holds the error #REF!",
        ),
        (
            workbook(&[("One", &sheet("2026-04-13", "<c><f>1+1</f></c>"))]),
            "has not been calculated",
        ),
    ];

    let world = World::new();
    for (file, cause) in cases {
        assert_has(import(&world, DRAFTS, file, &[]).exits(5).stderr, cause);
    }
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn a_cell_stays_text_in_the_plan_the_filter_and_the_report() {
    let world = World::new();
    let file = format!("{HEADER}V100,=1+1,2026-12-01,6100,1,${{{{ steps.invoice.id }}}}\n");
    import(&world, DRAFTS, file, &["--report", "out.csv"]).exits(0);
    assert_eq!(
        books(&world),
        ["=1+1 2026-12-01 [6100 1 ${{ steps.invoice.id }}]"]
    );

    let report = std::fs::read_to_string(world.path("out.csv")).unwrap();
    assert!(report.starts_with("\u{feff}row,key,status"), "{report}");
    let lines = "journal,document,date,account,amount\n' or code ne ',1,2026-12-01,6100,1\n";
    assert_eq!(
        bad_cells(&import(&world, "journal-lines", lines, &[]).exits(5)),
        ["A2"]
    );
    import(&world, DRAFTS, CLEAN, &["--report", "rows.csv"]).exits(5);
}

#[test]
fn a_sheet_that_cannot_be_read_leaves_the_earlier_report() {
    let world = World::new();
    let report = world.write("out.csv", "last week's");
    let args = [
        "batch", "run", DRAFTS, "--rows", "gone.csv", "--report", &report,
    ];
    assert_ne!(world.run(&args).code, 0);
    assert_eq!(std::fs::read_to_string(report).unwrap(), "last week's");
}
