package ui

import "testing"

func TestProseKeepsPathsAndCommandsAsTheyAre(t *testing.T) {
	for message, want := range map[string]string{
		"it failed\nrun `tidemark doctor`, or set `host`": "It failed. Run <tidemark doctor --config /a.toml>, or set <host>. ",
		"tenants/b.toml is empty":                         "tenants/b.toml is empty. ",
		"try this:\ntidemark find 'a`b'":                  "Try this: <tidemark find 'a`b' --config /a.toml>. ",
	} {
		var got string
		for _, part := range prose(message, "/a.toml") {
			if part.Code {
				part.Text = "<" + part.Text + ">"
			}
			got += part.Text
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
