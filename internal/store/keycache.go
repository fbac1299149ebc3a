package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"sync"

	"github.com/kopia/kopia/repo/format"
)

// KeyCache keeps what came of a key file and a passphrase, since deriving the keys is slow
// on purpose. The key file is still read at each Open, so a change of either is noticed.
// The zero value is ready, and a nil one keeps nothing.
type KeyCache struct {
	mu sync.Mutex
	// keys are the last that were unlocked, and refusal is the last error.
	keys              *keyring
	refusal           error
	unlocked, refused unlocking
}

// unlocking is one try at a key file.
type unlocking struct{ file, passphrase string }

func (c *KeyCache) unlock(ctx context.Context, data []byte, passphrase string) (*keyring, error) {
	if c == nil {
		return unlockKeys(ctx, data, passphrase)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	try := unlocking{string(data), passphrase}
	switch {
	case c.keys != nil && try == c.unlocked:
		return c.keys, nil
	case c.refusal != nil && try == c.refused:
		return nil, c.refusal
	}
	keys, err := unlockKeys(ctx, data, passphrase)
	if err == nil {
		c.keys, c.unlocked = keys, try
	} else if errors.Is(err, format.ErrInvalidPassword) {
		c.refusal, c.refused = err, try
	}
	return keys, err
}

// outliving returns the kept keys if a key file is another one of the same repository, or nil.
func (c *KeyCache) outliving(file []byte) *keyring {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var named struct {
		UniqueID []byte `json:"uniqueID"`
	}
	if c.keys == nil || json.Unmarshal(file, &named) != nil || !bytes.Equal(named.UniqueID, c.keys.UniqueID()) {
		return nil
	}
	keys := *c.keys
	keys.outlived = true
	return &keys
}

// PassphraseChanged reports whether the repository has opened only by Options.OutlivePassphrase.
// It must then not be verified, repaired or copied, since those go by the key file as it was.
func (r *Repo) PassphraseChanged() bool { return r.keys.outlived }
