// The tests' stand-in for programs that are written on BuildKit's Go library.
//
//	library-client build [flags] NAME=VALUE...  builds the current directory, with these frontend options
//	library-client serve [flags]                a build service with one connection: each HTTP request orders a build
//	library-client link [flags] PARENT CHILD    builds ./child from ./parent, under these routes, and ends the parent first
//	library-client marshal SCRIPT               prints a definition that runs SCRIPT, with the context at /src
//	library-client frontend                     a frontend that takes no build argument but VERSION
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"

	"github.com/moby/buildkit/client"
	"github.com/moby/buildkit/client/llb"
	gateway "github.com/moby/buildkit/frontend/gateway/client"
	"github.com/moby/buildkit/frontend/gateway/grpcclient"
	"github.com/moby/buildkit/session/secrets/secretsprovider"
	"github.com/moby/buildkit/solver/pb"
	"github.com/moby/buildkit/util/progress/progressui"
	"github.com/tonistiigi/fsutil"
	"golang.org/x/sync/errgroup"
)

func main() {
	ctx := context.Background()
	err := errors.New("the commands are build, serve, link, marshal and frontend")
	switch os.Args[1] {
	case "build":
		err = build(ctx, os.Args[2:])
	case "serve":
		err = serve(ctx, os.Args[2:])
	case "link":
		err = link(ctx, os.Args[2:])
	case "marshal":
		var definition *llb.Definition
		if definition, err = running(ctx, os.Args[2]); err == nil {
			err = llb.WriteTo(definition, os.Stdout)
		}
	case "frontend":
		err = grpcclient.RunFromEnvironment(ctx, strictFrontend)
	}
	if err != nil {
		log.SetFlags(0)
		log.Fatal(err)
	}
}

// The result is what the script leaves in /out. It is given the secret `build`, if the client has one.
func running(ctx context.Context, script string) (*llb.Definition, error) {
	step := llb.Image("busybox").Run(
		llb.Args([]string{"sh", "-c", script}),
		llb.AddMount("/src", llb.Local("context"), llb.Readonly),
		llb.AddSecret("/run/secrets/build", llb.SecretID("build"), llb.SecretOptional),
	)
	return step.AddMount("/out", llb.Scratch()).Marshal(ctx)
}

// Adds the flags that name a daemon to the others, and parses them all.
func connect(ctx context.Context, flags *flag.FlagSet, args []string, more ...client.ClientOpt) (*client.Client, error) {
	address := flags.String("addr", "", "")
	ca, cert, key := flags.String("ca", "", ""), flags.String("cert", "", ""), flags.String("key", "", "")
	flags.Parse(args)
	return client.New(ctx, *address, append(more, client.WithServerConfig("127.0.0.1", *ca), client.WithCredentials(*cert, *key))...)
}

type order struct {
	Context, Output, Style, ContextKey string
	Options, Secrets                   map[string]string
}

func build(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("build", flag.ExitOnError)
	output := flags.String("output", "", "a directory")
	style := flags.String("style", "", "solve, definition, gateway or reading")
	daemon, err := connect(ctx, flags, args)
	if err != nil {
		return err
	}
	options := map[string]string{}
	for _, option := range flags.Args() {
		name, value, _ := strings.Cut(option, "=")
		options[name] = value
	}
	return carryOut(ctx, daemon, order{Context: ".", Output: *output, Style: *style, Options: options}, os.Stderr)
}

// A request that is closed cancels its build. The library reconnects without a word, so each reply counts the connections.
func serve(ctx context.Context, args []string) error {
	var connections atomic.Int32
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		connections.Add(1)
		return new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(address, "tcp://"))
	}
	daemon, err := connect(ctx, flag.NewFlagSet("serve", flag.ExitOnError), args, client.WithContextDialer(dial))
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Printf("takes orders at http://%s/\n", listener.Addr())

	return http.Serve(listener, http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		var ordered order
		var output strings.Builder
		code := 0
		err := json.NewDecoder(request.Body).Decode(&ordered)
		if err == nil {
			err = carryOut(request.Context(), daemon, ordered, &output)
		}
		if err != nil {
			code = 1
			fmt.Fprintln(&output, err)
		}
		json.NewEncoder(reply).Encode(map[string]any{"code": code, "output": output.String(), "connections": connections.Load()})
	}))
}

// The parent waits only until the child's frontend has run, and has closed its session before the child runs a step.
func link(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("link", flag.ExitOnError)
	output := flags.String("output", "", "a directory")
	daemon, err := connect(ctx, flags, args)
	if err != nil {
		return err
	}
	buildIn := func(dir, route string, exports []client.ExportEntry, inputs map[string]*pb.Definition, then func(*gateway.Result) error) error {
		files, err := fsutil.NewFS(dir)
		if err != nil {
			return err
		}
		solve := client.SolveOpt{LocalMounts: map[string]fsutil.FS{"context": files, "dockerfile": files}, Exports: exports}
		options := map[string]string{"build-arg:BUILDKIT_POOL_ROUTE": route, "context:parent": "input:parent"}
		_, err = daemon.Build(ctx, solve, "", func(ctx context.Context, c gateway.Client) (*gateway.Result, error) {
			result, err := c.Solve(ctx, gateway.SolveRequest{Frontend: "dockerfile.v0", FrontendOpt: options, FrontendInputs: inputs})
			if err != nil {
				return nil, err
			}
			return result, then(result)
		}, nil)
		return err
	}

	childSolved, parentEnded, childEnded := make(chan error, 2), make(chan struct{}), make(chan error)
	err = buildIn("parent", flags.Arg(0), nil, nil, func(result *gateway.Result) error {
		state, err := result.Ref.ToState()
		if err != nil {
			return err
		}
		definition, err := state.Marshal(ctx)
		if err != nil {
			return err
		}
		go func() {
			exports := []client.ExportEntry{{Type: client.ExporterLocal, OutputDir: *output}}
			err := buildIn("child", flags.Arg(1), exports, map[string]*pb.Definition{"parent": definition.ToPB()}, func(*gateway.Result) error {
				childSolved <- nil
				<-parentEnded
				return nil
			})
			childSolved <- err
			childEnded <- err
		}()
		return <-childSolved
	})
	if err != nil {
		return err
	}
	close(parentEnded)
	return <-childEnded
}

func carryOut(ctx context.Context, daemon *client.Client, ordered order, output io.Writer) error {
	here, err := fsutil.NewFS(ordered.Context)
	if err != nil {
		return err
	}
	solve := client.SolveOpt{
		LocalMounts: map[string]fsutil.FS{"context": here, "dockerfile": here},
		Exports:     []client.ExportEntry{{Type: client.ExporterLocal, OutputDir: ordered.Output}},
		SharedKey:   ordered.ContextKey,
	}
	if len(ordered.Secrets) > 0 {
		secrets := map[string][]byte{}
		for id, value := range ordered.Secrets {
			secrets[id] = []byte(value)
		}
		solve.Session = append(solve.Session, secretsprovider.FromMap(secrets))
	}
	display, err := progressui.NewDisplay(output, progressui.PlainMode)
	if err != nil {
		return err
	}

	progress := make(chan *client.SolveStatus)
	var group errgroup.Group
	group.Go(func() error {
		// The library blocks on progress that nobody reads, also in a build that was cancelled.
		_, err := display.UpdateFrom(context.WithoutCancel(ctx), progress)
		return err
	})
	group.Go(func() error { return send(ctx, daemon, ordered.Style, solve, ordered.Options, progress) })
	return group.Wait()
}

func send(ctx context.Context, daemon *client.Client, style string, solve client.SolveOpt, options map[string]string, progress chan *client.SolveStatus) (err error) {
	switch style {
	case "solve":
		solve.Frontend, solve.FrontendAttrs = "dockerfile.v0", maps.Clone(options)
		_, err = daemon.Solve(ctx, nil, solve, progress)
	case "definition":
		var definition *llb.Definition
		if definition, err = running(ctx, options["script"]); err != nil {
			log.Fatal(err)
		}
		solve.FrontendAttrs = maps.Clone(options)
		_, err = daemon.Solve(ctx, definition, solve, progress)
	default:
		// Only the gateway hears the options. With "reading", the program looks into the result before it returns that.
		_, err = daemon.Build(ctx, solve, "", func(ctx context.Context, c gateway.Client) (*gateway.Result, error) {
			result, err := c.Solve(ctx, gateway.SolveRequest{Frontend: "dockerfile.v0", FrontendOpt: options, Evaluate: style == "reading"})
			if err == nil && style == "reading" && result.Ref != nil {
				_, err = result.Ref.ReadDir(ctx, gateway.ReadDirRequest{Path: "/"})
			}
			return result, err
		}, progress)
	}
	return err
}

func strictFrontend(ctx context.Context, c gateway.Client) (*gateway.Result, error) {
	options := c.BuildOpts().Opts
	for option := range options {
		if name, isArgument := strings.CutPrefix(option, "build-arg:"); isArgument && name != "VERSION" {
			return nil, fmt.Errorf("unknown argument %s", name)
		}
	}
	definition, err := llb.Scratch().File(llb.Mkfile("/version", 0o644, []byte(options["build-arg:VERSION"]))).Marshal(ctx)
	if err != nil {
		return nil, err
	}
	return c.Solve(ctx, gateway.SolveRequest{Definition: definition.ToPB()})
}
