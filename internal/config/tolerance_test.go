package config_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/store"
)

func TestValuesWithOneEvidentReadingAreRead(t *testing.T) {
	path := file(t, `name = "007"
[repository]
type = "FILESYSTEM"
path = "2026"
[retention]
keep_daily = "14" # two weeks
keep_weekly = '08'
keep_within = "0"
[verify]
read_data = " 2.5 "
[notify]
webhook_always = "True"
`)
	for range 2 {
		s, err := schema.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprintln(s.Name, s.Repository.Type, s.Retention.Daily, s.Retention.Weekly, s.Verify.ReadData, s.Notify.WebhookAlways)
		if got != "007 filesystem 14 8 2.5 true\n" {
			t.Errorf("got %s", got)
		}
		if err := schema.SaveRepository(path, store.Location{Type: store.Filesystem, Path: "/other"}); err != nil {
			t.Fatal(err)
		}
	}
	for text, want := range map[string]string{
		"[retention]\nkeep_daily = '1,000'":               "line 2",
		"[retention]\nkeep_daily = '1.5'":                 "keep_daily = 5",
		"[retention]\nkeep_daily = '7'\nkeep_last = 'no'": "line 3",
		"[retention]\nkeep_within = '30'":                 "line 2",
		"[backup]\nparallel = '999'":                      "from 0 to 256",
	} {
		if _, err := schema.Load(file(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestMailSettingsSurviveAMistakeElsewhere(t *testing.T) {
	s, err := schema.Load(file(t, "oops\n[notify]\noops\nmail_to = [\n  'a@example.test',\n  'b@example.test',\n]\nsmtp_server = 'localhost'\n"))
	if err == nil || len(s.Notify.MailTo) != 2 || s.Notify.SMTPServer != "localhost" {
		t.Errorf("got %+v, %v", s.Notify, err)
	}
}

func TestAVariableThatReplacesTheFilesValueIsFound(t *testing.T) {
	path := file(t, fmt.Sprintf("passphrase_file = '%s'\nhost = 'web1'\n[s3]\nprofile = 'own'\n[microsoft]\ncertificate_file = 'app.pem'\n[notify]\nping_url_file = '%[1]s'", file(t, "same\n")))
	for _, c := range []struct{ variable, value, key string }{
		{"TIDEMARK_PASSPHRASE", "same", ""},
		{"TIDEMARK_PASSPHRASE", "other", "passphrase_file"},
		{"TIDEMARK_PASSPHRASE_FILE", file(t, "other"), "passphrase_file"},
		{"TIDEMARK_HOST", "WEB1", ""},
		{"TIDEMARK_HOST", "web2", "host"},
		{"TIDEMARK_PING_URL", "other", "ping_url_file"},
		{"TIDEMARK_WEBHOOK_URL", "the file has none", ""},
		{"AWS_ACCESS_KEY_ID", "key", "profile"},
		{"AZURE_CLIENT_SECRET", "secret", "certificate_file"},
	} {
		t.Run(c.variable, func(t *testing.T) {
			t.Setenv(c.variable, c.value)
			s, err := schema.Load(path)
			var got []string
			for _, o := range s.Overrides {
				if o.Variable == c.variable {
					got = append(got, o.Key)
				}
			}
			if err != nil || !slices.Equal(got, strings.Fields(c.key)) {
				t.Errorf("got %v, %v", s.Overrides, err)
			}
		})
	}
}
