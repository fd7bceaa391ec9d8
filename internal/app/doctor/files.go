package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
)

// packagedUser is the user in the packaged systemd unit.
const packagedUser = "cmmail"

// checkFiles tests that the server's user can read the files that the configuration names. It is for root,
// who can read them all. For any other user, checkConfig has tried them.
func checkFiles(_ context.Context, cfg *config.Config) []finding {
	if os.Geteuid() != 0 {
		return nil
	}
	account := serverUser(cfg.DataDir)
	if account == nil {
		return nil
	}

	var findings []finding
	err := asUser(account, func() {
		for _, file := range cfg.Files() {
			if isForbidden(file.Path) {
				findings = append(findings, unreadable(file, account.Username))
			}
		}
	})
	if err != nil {
		return []finding{note("cannot try the files as %s, the server's user: %v", account.Username, err)}
	}
	if len(findings) > 0 {
		return findings
	}
	return []finding{pass("%s, the server's user, may read the configuration's files", account.Username)}
}

func isForbidden(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return errors.Is(err, fs.ErrPermission) // checkConfig reports any other fault.
	}
	_ = file.Close() // Nothing was written.
	return false
}

func unreadable(file config.File, username string) finding {
	f := fail("%s: %s, the server's user, may not read %s", file.Key, username, file.Path)
	if file.Key == "tls.cert_file" || file.Key == "tls.key_file" {
		return f.withFix("%s.", strings.ToUpper(certs.CopyAdvice[:1])+certs.CopyAdvice[1:])
	}
	return f.withFix("Give the file that user's group and the mode 0640, in a folder that the group may enter.")
}

// serverUser returns the owner of dataDir or, before the first start, the packaged unit's user.
// It returns nil if the server runs as root, or if its user is unknown.
func serverUser(dataDir string) *user.User {
	info, err := os.Stat(dataDir)
	if err != nil {
		if dataDir != "/var/lib/"+packagedUser {
			return nil
		}
		account, _ := user.Lookup(packagedUser)
		return account
	}
	owner := info.Sys().(*syscall.Stat_t).Uid
	if owner == 0 {
		return nil
	}
	account, _ := user.LookupId(fmt.Sprint(owner))
	return account
}

// asUser calls do with a user's rights to files, so that the kernel judges modes, links and ACLs.
func asUser(account *user.User, do func()) error {
	groups, err := account.GroupIds()
	if err != nil {
		return err
	}
	var ids []int
	for _, text := range append([]string{account.Uid, account.Gid}, groups...) {
		id, err := strconv.Atoi(text)
		if err != nil {
			return err
		}
		ids = append(ids, id)
	}

	result := make(chan error)
	go func() {
		// These calls change one thread. It is never unlocked, so it ends with this goroutine.
		runtime.LockOSThread()
		if err := errors.Join(unix.Setgroups(ids[1:]), unix.Setfsgid(ids[1]), unix.Setfsuid(ids[0])); err != nil {
			result <- err
			return
		}
		do()
		result <- nil
	}()
	return <-result
}
