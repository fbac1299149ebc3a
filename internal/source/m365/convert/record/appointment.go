package record

import (
	"cmp"
	"html"
	"regexp"
	"strings"

	"github.com/k3a/html2text"
)

// AsAppointment returns the fields that a restore writes. Graph cannot make a meeting
// without mailing its attendees, nor a cancelled or an online one as it was, so the
// text says those things. The fields of an event that was made this way stay as they are.
func (e *Event) AsAppointment() EventFields {
	out := e.EventFields
	var lines []string
	if e.IsCancelled {
		out.ShowAs, out.IsReminderOn = "free", false
		lines = append(lines, "This meeting was cancelled.")
	}
	if line := e.JoinLine(); line != "" {
		lines = append(lines, line)
	}
	if len(e.Attendees) > 0 {
		var names []string
		for _, p := range e.Attendees {
			names = append(names, p.String())
		}
		lines = append(lines, "Organizer: "+e.Organizer.String(), "Attendees: "+strings.Join(names, "; "))
	}
	out.Body.Content = e.bodyEndingIn(strings.Join(lines, "\n"))
	return out
}

// JoinLine names the link to an online meeting, unless the body has it already.
func (e *Event) JoinLine() string {
	link := e.OnlineMeeting.JoinURL
	if link == "" || strings.Contains(e.Body.Content, link) || strings.Contains(html.UnescapeString(e.Body.Content), link) {
		return ""
	}
	return "Join online: " + link
}

var bodyEnd = regexp.MustCompile(`(?i)</body\s*>`)

func (e *Event) bodyEndingIn(text string) string {
	content := e.Body.Content
	switch {
	case text == "":
		return content
	case !e.HasHTML():
		return strings.TrimLeft(content+"\n\n", "\n") + text
	}
	at := len(content)
	if found := bodyEnd.FindAllStringIndex(content, -1); found != nil {
		at = found[len(found)-1][0]
	}
	return content[:at] + "<p>" + strings.ReplaceAll(html.EscapeString(text), "\n", "<br>") + "</p>" + content[at:]
}

// String gives the name and the address, or the one that there is.
func (p Person) String() string {
	a := p.EmailAddress
	if a.Name == "" || a.Address == "" || a.Name == a.Address {
		return cmp.Or(a.Address, a.Name)
	}
	return a.Name + " <" + a.Address + ">"
}

// Text returns the body as plain text, with each link's address after its words.
func (e EventFields) Text() string {
	if !strings.EqualFold(e.Body.ContentType, "html") {
		return e.Body.Content
	}
	return strings.TrimSpace(html2text.HTML2TextWithOptions(e.Body.Content, html2text.WithLinksInnerText()))
}
