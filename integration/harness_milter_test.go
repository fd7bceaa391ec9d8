package integration

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os/exec"
	"strings"
	"syscall"

	"cmmail/internal/testenv"
)

// startMilter runs a milter, and returns its address. settings has a verb for the port.
func (s *system) startMilter(program, configFlag, settings string) string {
	addr := freeAddress()
	path := s.writeFile(program+".conf", fmt.Appendf(nil, settings+"\n", port(addr)))
	cmd := exec.Command(testenv.Tool(s.t, program), configFlag, path)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.t, cmd.Start())
	// A milter takes seconds to stop in good order.
	s.t.Cleanup(func() {
		cmd.Process.Kill()
		cmd.Wait()
	})
	waitForPort(s.t, addr)
	return addr
}

// startSigner runs OpenDKIM with signingKey, and returns its address.
func (s *system) startSigner(domains ...string) string {
	key := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(signingKey())})
	return s.startMilter("opendkim", "-x",
		"Background no\nMode s\nSelector site\nRequireSafeKeys no\nSocket inet:%s@127.0.0.1\n"+
			"Domain "+strings.Join(domains, ",")+"\nKeyFile "+s.writeFile("site.key", key))
}
