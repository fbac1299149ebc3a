package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// darkMessages each have light text on a dark ground, which is given in another way.
var darkMessages = map[string]string{
	"style":     `<body style="background:#101820;color:#fff"><p>Good evening</p></body>`,
	"attribute": `<body bgcolor="#101820" text="#ffffff"><p>Good evening</p></body>`,
	"sheet":     `<style><!-- .night{background:#101820} --></style><body class="night"><p style="color:#fff">Good evening</p></body>`,
}

func TestUIBrowsing(t *testing.T) {
	t.Parallel()
	tenant := graphtest.New(t)
	user := tenant.AddUser("user1@example.test")
	drive, mailbox := user.Drive(), user.Mailbox()
	for i := range 120 {
		drive.Write(fmt.Sprintf("invoices/%03d.csv", i), strings.Repeat("1", i+1))
	}
	drive.Write("plan.txt", "the old plan")
	drive.Write("prices.txt", "Gr\xf6\xdfe: 5 \x80")
	for subject, body := range darkMessages {
		mailbox.Inbox().Add(graphtest.Mail{Subject: subject, HTML: true, Body: body})
	}
	mailbox.Inbox().Add(graphtest.Mail{Subject: "picture", HTML: true, Body: `<div style="background:url(cid:gone)"><p style="color:#fff">Good evening</p></div>`})
	day, slides := time.Date(2026, 3, 14, 0, 0, 0, 0, time.UTC), testenv.NoiseText(1, 200_000)
	team := mailbox.AddCalendar("Team")
	team.Add(graphtest.Event{Subject: "Holiday", AllDay: true, Start: day, End: day.AddDate(0, 0, 1)})
	series := team.Add(graphtest.Event{
		Subject: "Review", Zone: "Pacific Standard Time", Start: day.Add(65 * time.Hour), End: day.Add(66 * time.Hour),
		Recurrence: &graphtest.Recurrence{
			Pattern: graphtest.RecurrencePattern{Type: "weekly", Interval: 2, DaysOfWeek: []string{"monday", "thursday"}},
			Range:   graphtest.RecurrenceRange{Type: "endDate", EndDate: "2026-06-30"},
		},
		Attachments: []graphtest.Attachment{{Name: "agenda; 9:30.txt", Data: []byte("first")}, {Name: "slides.bin", Data: []byte(slides)}},
	})
	series.CancelOccurrence("2026-03-19")

	m := testenv.NewMachine(t, append(tenant.Env(), "TZ=America/Los_Angeles")...)
	m.InitLocal()
	// Too many to be sorted, and the stored order puts other cases and accents far apart.
	for i := range 5001 {
		m.Write(fmt.Sprintf("share/f%04d", i), "")
	}
	for _, name := range []string{"Ärger", "Ärzte", "ähnlich", "E\u0301cole", "Öl"} {
		m.Write("share/"+name, "")
	}
	files, mail, first := backUpOne(m, "files", "share"), backUpOne(m, "exchange"), backUpOne(m, "onedrive")
	drive.Move("plan.txt", "old plan.txt")
	drive.Write("plan.txt", "the new plan")
	second := backUpOne(m, "onedrive")
	for i := range 120 {
		drive.Write(fmt.Sprintf("invoices/%03d.csv", i), fmt.Sprint("edited ", i))
		drive.Move(fmt.Sprintf("invoices/%03d.csv", i), fmt.Sprintf("invoices/paid %03d.csv", i))
	}
	third := backUpOne(m, "onedrive")
	drive.Move("prices.txt", "invoices/prices.txt")
	fourth := backUpOne(m, "onedrive")
	s, b := startUI(t, m), newBrowserTab(t)

	b.run("keys work on the row of a file", func(b browserTab) {
		b.open(s.address("browse", "backup", first))
		b.do(chromedp.KeyEvent("jj"))
		if got := b.copied(); !strings.Contains(got, first+" --file /plan.txt") {
			b.t.Errorf("copied %q", got)
		}
		b.press("h")
		b.want("document.title", "History of plan.txt · tidemark")
		b.open(s.address("changes", "backup", second, "kind", "added"))
		b.do(chromedp.KeyEvent("j"))
		if got := b.copied(); !strings.Contains(got, second+" --file /plan.txt") {
			b.t.Errorf("copied %q", got)
		}
	})
	b.run("going up and back in time keeps the page and the order", func(b browserTab) {
		b.open(s.address("browse", "backup", second, "path", "invoices", "sort", "size"))
		b.press("n")
		b.press("jj" + kb.Enter)
		b.press("h")
		b.press("u")
		b.want(focusedText, "018.csv")
		b.shows("101–120 of 120", "Size ↓")
		b.press("[")
		b.shows("101–120 of 120", "Size ↓")
		b.open(s.address("browse", "backup", files, "path", "f3456"))
		b.press("u")
		b.want(focusedText, "f3456")
		b.shows("3,401–3,500")
	})
	b.run("keys work after a click in a message", func(b browserTab) {
		b.open(s.address("browse", "backup", mail, "path", "mail/Inbox"))
		b.follow("style")
		b.do(chromedp.Click(chromedp.CSS("iframe")))
		b.want("document.activeElement.tagName", "IFRAME")
		b.press("u")
		b.want(focusedText, "style")
	})
	b.run("the jump box ignores case and accents", func(b browserTab) {
		for typed, want := range map[string]string{"Ä": "Ärger", "ärz": "Ärzte", "Äh": "ähnlich", "É": "E\u0301cole", "ecol": "E\u0301cole", "ö": "Öl", "F25": "f2500"} {
			b.open(s.address("browse", "backup", files))
			b.value(fmt.Sprintf(`document.querySelector("[name=jump]").value = %q`, typed))
			b.follow("Jump")
			b.want(focusedText, want)
		}
		b.open(s.address("browse", "backup", files, "jump", "Ü"))
		b.shows("No name here begins with “Ü”")
	})
	b.run("light text stays readable", func(b browserTab) {
		const colours = `[getComputedStyle(frames[0].document.querySelector("p")).color, getComputedStyle(frames[0].document.body).backgroundColor]`
		for _, subject := range []string{"picture", "style", "attribute", "sheet"} {
			b.open(s.address("browse", "backup", mail, "path", "mail/Inbox"))
			b.follow(subject)
			if darkMessages[subject] != "" {
				b.want(colours, "rgb(255, 255, 255),rgb(16, 24, 32)")
			} else {
				b.want(colours, "rgb(27, 36, 48),rgba(0, 0, 0, 0)")
			}
		}
	})
	b.run("a text in Windows-1252 has a preview", func(b browserTab) {
		b.open(s.address("browse", "backup", first, "path", "prices.txt"))
		b.shows("Größe: 5 €", "Windows-1252")
	})
	b.run("a second calendar lists its events by their start", func(b browserTab) {
		b.open(s.address("browse", "backup", mail, "path", "events/Team"))
		b.shows("Name Starts", "Holiday 2026-03-14", "Review 2026-03-16 10:00", "!2026-03-13", "!Modified")
	})
	b.run("a series is put into words and gives its attachments", func(b browserTab) {
		b.open(s.address("browse", "backup", mail, "path", "events/Team"))
		b.follow("Review")
		b.shows("Every 2 weeks on Monday and Thursday, until 2026-06-30", "Cancelled 2026-03-19 10:00", "agenda; 9:30.txt 5 B")
		b.download(clickOn("slides.bin"), "slides.bin", slides)
	})
	b.run("comparing keeps the filters", func(b browserTab) {
		const chosen = `[document.querySelector(".chips [aria-current]").innerText, document.querySelector("select").value]`
		b.open(s.address("changes", "backup", fourth, "kind", "moved"))
		b.value(fmt.Sprintf(`document.querySelector("select").value = %q`, first))
		b.follow("Compare")
		b.want(chosen, "Moved 122,"+first)
		b.press("[")
		b.want(chosen, "Moved 121,"+first)
		b.do(chromedp.Focus(chromedp.CSS("[name=time]")))
		b.press("now" + kb.Enter)
		b.want(chosen, "Moved 122,"+first)
	})
	b.run("counts of changes lead to as many rows", func(b browserTab) {
		b.open(s.address("browse", "backup", third))
		b.follow("Backups")
		b.follow("120 changed, 120 moved")
		b.shows("All 120 Changed 120 Moved 120")
		b.follow("Moved")
		b.shows("changed moved invoices/paid 000.csv", "was invoices/000.csv", "1–100 of 120")
	})
	b.run("one version is current", func(b browserTab) {
		b.open(s.address("history", "backup", second, "path", "plan.txt"))
		b.want(`[...document.querySelectorAll("td.grow")].map(cell => cell.innerText.split("\n")[0])`, "plan.txt current,old plan.txt moved away")
	})
}
