//go:build unix

package keyfile

import (
	"os"
	"syscall"
	"testing"
)

func TestRotatingAsRootKeepsTheOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	f := newFolder(t)
	f.loadVersion1()
	must(t, os.Chown(f.path, 1234, 5678))
	must(t, Rotate(f.path, 0, f.Now()))
	var info syscall.Stat_t
	if err := syscall.Stat(f.path, &info); err != nil || info.Uid != 1234 || info.Gid != 5678 {
		t.Errorf("the owner is %d:%d (%v)", info.Uid, info.Gid, err)
	}
}
