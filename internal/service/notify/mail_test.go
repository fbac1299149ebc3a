package notify

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

const password = "correct hörse"

func mailChannels(n config.Notify, password string) Channels {
	if n.MailTo == nil {
		n.MailTo = []string{"admin@example.test"}
	}
	secret := config.Secret{Name: "TIDEMARK_SMTP_PASSWORD", Read: func() (string, error) { return password, nil }}
	return Channels{Notify: n, Secrets: config.Secrets{SMTPPassword: secret}}
}

func failedRun(errors ...string) *Report {
	r := NewReport("office", Whole)
	r.Errors = errors
	r.End(Failed, 1)
	return r
}

func TestMailIsDeliveredOnlyAsSafelyAsTheSettingsSay(t *testing.T) {
	plain := testenv.SMTPOptions{StartTLS: true, User: "backup", Password: password, Mechanism: "PLAIN"}
	for name, c := range map[string]struct {
		server           testenv.SMTPOptions
		security, secret string
		untrusted        bool
		wantError        string
		signIns          int
	}{
		"a relay on this machine":  {},
		"a relay that is busy":     {server: testenv.SMTPOptions{Busy: 1}},
		"STARTTLS with PLAIN":      {server: plain, security: "STARTTLS", secret: password, signIns: 1},
		"TLS with LOGIN":           {server: testenv.SMTPOptions{TLS: true, User: "backup", Password: password, Mechanism: "LOGIN"}, security: "tls", secret: password, signIns: 1},
		"a wrong password":         {server: plain, security: "starttls", secret: "wrong-secret", wantError: "535", signIns: 1},
		"an untrusted certificate": {server: plain, security: "starttls", secret: password, untrusted: true, wantError: "certificate"},
		"a server without STARTTLS": {
			server: testenv.SMTPOptions{User: "backup", Password: password, Mechanism: "PLAIN"}, security: "starttls", secret: password, wantError: "STARTTLS",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testenv.StartSMTP(t, c.server)
			channels := mailChannels(config.Notify{SMTPServer: server.Address, SMTPTLS: c.security, SMTPUser: c.server.User}, c.secret)
			if !c.untrusted {
				channels.CAFile = server.CAFile
			}
			err := channels.Mail(t.Context(), failedRun("the disk is full\nfree some space"))
			letters := server.Take()
			if n := server.SignIns(); n != c.signIns {
				t.Errorf("signed in %d times, want %d", n, c.signIns)
			}
			if c.wantError != "" {
				if err == nil || !strings.Contains(err.Error(), c.wantError) || strings.Contains(err.Error(), c.secret) || len(letters) > 0 {
					t.Errorf("got %v and %d messages", err, len(letters))
				}
				return
			}
			if err != nil || len(letters) != 1 {
				t.Fatalf("got %v and %d messages", err, len(letters))
			}
			if l := letters[0]; l.Subject != "tidemark failed (office): the disk is full" || !strings.Contains(l.Body, "free some space") || l.Encrypted != (c.security != "") {
				t.Errorf("got %+v", l)
			}
		})
	}
}

func TestOneUnknownRecipientKeepsTheNewsFromNobody(t *testing.T) {
	server := testenv.StartSMTP(t, testenv.SMTPOptions{Unknown: "gone@example.test"})
	channels := mailChannels(config.Notify{SMTPServer: server.Address, MailTo: []string{"gone@example.test; Zoë <zoe@example.test>;", "b@example.test"}}, "")
	err := channels.Mail(t.Context(), failedRun("cause"))
	letters := server.Take()
	if err == nil || !strings.Contains(err.Error(), "gone@example.test") || len(letters) != 2 || letters[0].Recipient != "zoe@example.test" {
		t.Errorf("got %v and %+v", err, letters)
	}
}

func TestAGoodNightSendsMailOnlyOnRequest(t *testing.T) {
	server := testenv.StartSMTP(t, testenv.SMTPOptions{})
	good := NewReport("office", Whole)
	good.End(OK, 0)
	for want, always := range []bool{false, true} {
		testenv.Check(t, mailChannels(config.Notify{SMTPServer: server.Address, MailAlways: always}, "").Mail(t.Context(), good))
		if got := len(server.Take()); got != want {
			t.Errorf("with mail_always = %v, got %d messages", always, got)
		}
	}
}

func TestNamesStayTextInMailAndChat(t *testing.T) {
	server := testenv.StartSMTP(t, testenv.SMTPOptions{})
	const name = "x\r\nBcc: spy@example.test\r\n\r\n.\r\n<!channel> @everyone a@here [click](https://spy.test) `*b*` \xff\u202e"
	r := NewReport("office\r\nCc: spy@example.test", Whole)
	r.Backups = []backup.Backup{{Source: "files", Resource: name, Status: backup.Partial, Errors: []backup.Problem{{Path: name, Message: name}}}}
	r.End(Partial, 3)
	testenv.Check(t, mailChannels(config.Notify{SMTPServer: server.Address}, "").Mail(t.Context(), r))
	letters := server.Take()
	if len(letters) != 1 || letters[0].Header.Get("Bcc")+letters[0].Header.Get("Cc") != "" || !strings.Contains(letters[0].Body, "Exit code: 3") {
		t.Fatalf("got %+v", letters)
	}
	_, cause, _ := strings.Cut(r.Text, "partial: ")
	for _, text := range []string{cause, letters[0].Subject} {
		for _, markup := range []string{"\r", "\n", "<", "@everyone", "@here", "](", "://", "`", "*", "\u202e"} {
			if strings.Contains(text, markup) || !strings.Contains(text, "files x") {
				t.Errorf("looking for %q, got %q", markup, text)
			}
		}
	}
}

// This test sends nothing.
func TestMailSettingsHaveSafeDefaultsOrNameTheirFix(t *testing.T) {
	for _, c := range []struct {
		settings     config.Notify
		secret, want string
	}{
		{config.Notify{SMTPServer: "smtp.example.test"}, "", "smtp.example.test 587 starttls admin@example.test"},
		{config.Notify{SMTPServer: "smtp.example.test:25"}, "", "25 starttls"},
		{config.Notify{SMTPServer: "localhost.example.test:25"}, "", "25 starttls"},
		{config.Notify{SMTPServer: "smtp.example.test:465", SMTPUser: "b@example.test"}, password, "465 tls b@example.test"},
		{config.Notify{SMTPServer: "smtp.example.test", SMTPTLS: "none"}, "", "25 none"},
		{config.Notify{SMTPServer: "localhost"}, "", "localhost 25 none"},
		{config.Notify{SMTPServer: "[::1]:2525"}, "", "::1 2525 none"},
		{config.Notify{SMTPServer: "smtp.example.test", SMTPTLS: "none", SMTPUser: "b"}, password, "unencrypted"},
		{config.Notify{SMTPServer: "smtp.example.test", SMTPTLS: "maybe"}, "", `"starttls", "tls" or "none"`},
		{config.Notify{SMTPServer: "smtp.example.test", SMTPUser: "b"}, "", "smtp_password_file"},
		{config.Notify{SMTPServer: "smtp.example.test", SMTPPasswordFile: "file"}, password, "without smtp_user"},
		{config.Notify{SMTPServer: "smtp://b:" + password + "@smtp.example.test"}, "", "not a host"},
		{config.Notify{SMTPServer: "smtp.example.test:mail"}, "", "not a host"},
		{config.Notify{SMTPServer: "localhost", MailTo: []string{"admin"}}, "", "not a mail address"},
		{config.Notify{SMTPServer: "localhost", MailFrom: "a@example.test\r\nBcc: b@example.test"}, "", "not a mail address"},
		{config.Notify{SMTPServer: "localhost", MailTo: []string{}}, "", "add mail_to"},
		{config.Notify{}, "", "add smtp_server"},
	} {
		m, err := mailChannels(c.settings, c.secret).mailer()
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintln(m.host, m.port, m.security, m.from.Address)
		}
		if !strings.Contains(got, c.want) || strings.Contains(got, password) {
			t.Errorf("%+v: got %q, want %q", c.settings, got, c.want)
		}
	}
}

func TestTheFirstLineHasTheWorstCause(t *testing.T) {
	r := NewReport("office", Whole)
	problem := func(text string) []backup.Problem { return []backup.Problem{{Message: text + "\nadvice"}} }
	add := func(b backup.Backup) {
		b.Source, b.Resource = "onedrive", "a@example.test"
		r.Backups = append(r.Backups, b)
	}
	for _, c := range []struct {
		worse func()
		want  string
	}{
		{func() { r.Warnings = []string{"the certificate expires\nadvice"} }, "the certificate expires"},
		{func() { r.NoteShrinking(nil, []string{"3 are no longer backed up"}) }, "3 are no longer backed up"},
		{func() {
			add(backup.Backup{Status: backup.Partial, Errors: []backup.Problem{{Path: "a.exe", Message: "malware"}}})
		}, "onedrive a@example.test: a.exe: malware"},
		{func() { add(backup.Backup{Status: backup.Failed, Errors: problem("forbidden")}) }, "onedrive a@example.test: forbidden"},
		{func() { r.Errors = []string{"the repository is damaged\nadvice"} }, "the repository is damaged"},
		{func() { add(backup.Backup{Suspicious: true, Alarm: "all were deleted"}) }, "onedrive a@example.test: this backup is suspicious: all were deleted"},
	} {
		c.worse()
		r.End(Partial, 3)
		if r.Cause != c.want || !strings.Contains(r.Text, "(office, all): partial: "+c.want+";") {
			t.Errorf("got %q in %q, want %q", r.Cause, r.Text, c.want)
		}
	}
}
