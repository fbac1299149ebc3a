package store

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

func TestKeysAreDerivedOnceAndAChangedPassphraseIsNoticed(t *testing.T) {
	t.Parallel()
	ctx, at := t.Context(), Location{Type: Filesystem, Path: filepath.Join(t.TempDir(), "repo")}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(Init(ctx, at, "first"))
	opts := Options{Passphrase: "first", Keys: new(KeyCache)}
	first, err := Open(ctx, at, opts)
	must(err)
	second, err := Open(ctx, at, opts)
	must(err)
	uncached, err := second.Uncached(ctx)
	must(err)
	if first.keys != second.keys || uncached.keys != first.keys {
		t.Error("the keys were derived again")
	}

	must(first.ChangePassphrase(ctx, "second"))
	if _, err := Open(ctx, at, opts); !errors.Is(err, ErrPassphrase) {
		t.Errorf("the old passphrase gives %v", err)
	}
	opts.OutlivePassphrase = true
	outliving, err := Open(ctx, at, opts)
	must(err)
	if !outliving.PassphraseChanged() || second.PassphraseChanged() {
		t.Error("the change is not reported by the Repo that has met it, and by that alone")
	}

	other := Location{Type: Filesystem, Path: filepath.Join(t.TempDir(), "other")}
	must(Init(ctx, other, "third"))
	if _, err := Open(ctx, other, opts); !errors.Is(err, ErrPassphrase) {
		t.Errorf("another repository gives %v", err)
	}

	// The notes of several writers are joined, and one that is damaged confirms nothing.
	must(outliving.WriteCurrent(ctx, "a", CurrentNote{Confirmed: map[string]int64{"x": 20, "y": 10}}))
	must(outliving.WriteCurrent(ctx, "b", CurrentNote{Confirmed: map[string]int64{"x": 10, "y": 30}}))
	must(outliving.storage.backend.PutBlob(ctx, outliving.currentNoteOf("c"), blobBytes(`{"confirmed":{"x":99}}`), blob.PutOptions{}))
	confirmed, err := second.Confirmed(ctx)
	must(err)
	if len(confirmed) != 2 || !confirmed["x"].Equal(time.Unix(20, 0)) || !confirmed["y"].Equal(time.Unix(30, 0)) {
		t.Errorf("confirmed are %v", confirmed)
	}
}
