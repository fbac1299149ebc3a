package store

import (
	"runtime"

	"github.com/kopia/kopia/repo/encryption"
	"github.com/kopia/kopia/repo/format"
)

// encrypting bounds the contents that are being encrypted. kopia takes a buffer of 8 MiB for each,
// however short, and every download that the scheduler interrupts there would hold one.
var encrypting = make(chan struct{}, runtime.GOMAXPROCS(0))

// limitedKeys are the keys that a packer sees.
type limitedKeys struct {
	format.Provider
	encryptor encryption.Encryptor
}

func (k limitedKeys) Encryptor() encryption.Encryptor { return k.encryptor }

func withEncryptionLimit(keys format.Provider) format.Provider {
	inner := keys.Encryptor()
	return limitedKeys{keys, newLimitedEncryptor(inner, inner.Encrypt)}
}

// limitedEncryptor has type parameters because kopia's types for bytes can be inferred, but not named.
type limitedEncryptor[B, W any] struct {
	encryption.Encryptor
	encrypt func(B, []byte, W) error
}

func newLimitedEncryptor[B, W any](inner encryption.Encryptor, encrypt func(B, []byte, W) error) limitedEncryptor[B, W] {
	return limitedEncryptor[B, W]{inner, encrypt}
}

func (e limitedEncryptor[B, W]) Encrypt(plain B, iv []byte, out W) error {
	encrypting <- struct{}{}
	defer func() { <-encrypting }()
	return e.encrypt(plain, iv, out)
}
