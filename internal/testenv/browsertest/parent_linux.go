package browsertest

import (
	"os/exec"
	"syscall"
)

// dieWithParent leaves no browser behind when a test binary is killed or times out.
func dieWithParent(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
