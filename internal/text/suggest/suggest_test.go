package suggest

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestEachCommandInATextGetsTheSettingsOnce(t *testing.T) {
	const config = Config("/etc/it's here.toml")
	// A § marks where the flag belongs.
	for _, marked := range []string{
		"run `tidemark repo verify§`, then `tidemark run§`",
		"to go back: tidemark rollback onedrive --backup 3f9a§\nor wait",
		"choose:\n    tidemark backup list§\n    tidemark status§",
		"`tidemark history 'a`b: tidemark run'§` lists them",
		"`tidemark history 'it'\\''s`'§` lists them",
		"`tidemark find ' --config x'§`",
		"`tidemark status --config other.toml` and `tidemark status --help`",
		"`tidemark settings example` shows every key",
		"tidemark on web1: tidemark runs each night, and `tidemark run never ends",
	} {
		want := strings.ReplaceAll(marked, "§", ` --config '/etc/it'\''s here.toml'`)
		plain := strings.ReplaceAll(marked, "§", "")
		if got := config.Prose(config.Prose(plain)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if got := For("").Prose(plain); got != plain {
			t.Errorf("without settings, %q became %q", plain, got)
		}
	}
}

func TestCommandsWorkInAnotherDirectory(t *testing.T) {
	if config := For("a.toml"); !filepath.IsAbs(string(config)) {
		t.Errorf("%s is relative", config)
	}
}
