//go:build !unix

package keyfile

import (
	"io/fs"
	"os"
)

// Here a file takes its access list from its folder, and its mode says nothing.

func exposed(fs.FileInfo) bool { return false }

func keepAccess(*os.File, string) error { return nil }
