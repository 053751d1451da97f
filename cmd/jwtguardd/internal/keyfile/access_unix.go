//go:build unix

package keyfile

import (
	"io/fs"
	"os"
	"syscall"
)

// exposed lets the group read, which is how containers are given secrets.
func exposed(info fs.FileInfo) bool { return info.Mode().Perm()&0o027 != 0 }

// keepAccess stops a change made as root from locking the daemon out of its file.
func keepAccess(replacement *os.File, path string) error {
	var old syscall.Stat_t
	if exists := syscall.Stat(path, &old) == nil; !exists || os.Geteuid() != 0 {
		return nil
	}
	if err := replacement.Chown(int(old.Uid), int(old.Gid)); err != nil {
		return err
	}
	return replacement.Chmod(fs.FileMode(old.Mode) & 0o640)
}
