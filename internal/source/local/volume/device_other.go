//go:build !linux

package volume

import (
	"fmt"
	"os"
)

func openDevice(path string, _ int) (file *os.File, busy bool, err error) {
	return nil, false, fmt.Errorf("%s is a device, and only on Linux can tidemark tell whether one is mounted\n"+
		"use an image file", path)
}

// usage knows of no way to find the users of an image file here.
func (v *volume) usage() (usage, error) { return usage{}, nil }
