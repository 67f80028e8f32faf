import { keyFrom } from './clues.ts';

const spellings = {
  'github.com/acme/shop': [
    'https://www.github.com/acme/shop',
    'git://github.com/acme/shop.git',
    'org-1234@github.com:acme/shop.git',
    'git@github.com:/acme/shop.git',
    'ssh://git@ssh.github.com:443/acme/shop.git',
    'git+ssh://git@github.com/acme/shop.git',
    'https://x-access-token:ghs_abc@github.com:443/acme/shop.git',
  ],
  'github.com/a/scm': ['https://github.com/a/scm.git', 'git@github.com:a/scm.git'],
  'github.com/123/shop': ['https://github.com/123/shop.git', 'git@github.com:123/shop.git'],
  'acme.ghe.com/web/shop': ['https://acme.ghe.com/web/shop.git', 'acme@acme.ghe.com:web/shop.git'],
  'gist.github.com/0a1b': ['https://gist.github.com/acme/0a1b.git', 'git@gist.github.com:0a1b.git'],
  'gitlab.com/scm/web/shop': [
    'https://gitlab-ci-token:abc@gitlab.com/scm/web/shop.git',
    'git@gitlab.com:scm/web/shop.git',
    'ssh://git@altssh.gitlab.com:443/scm/web/shop.git',
  ],
  'gitlab.example.com/web/shop': [
    'https://:@gitlab.example.com:8443/web/shop.git',
    'ssh://git@ssh.gitlab.example.com:2222/web/shop.git',
    '[git@gitlab.example.com:2222]:web/shop.git',
  ],
  'bitbucket.org/acme/shop': [
    'https://ann@bitbucket.org/acme/shop.git',
    'git@ssh.bitbucket.org:acme/shop.git',
    'ssh://git@altssh.bitbucket.org:443/acme/shop.git',
  ],
  'git.example.com/web/shop': [
    'https://ann@git.example.com:7990/scm/web/shop.git',
    'https://git.example.com/bitbucket/scm/WEB/shop.git',
    'ssh://git@git.example.com:7999/WEB/shop.git',
  ],
  'git.example.com/~ann/shop': [
    'https://git.example.com/scm/%7Eann/shop.git',
    'ssh://git@git.example.com:7999/~ann/shop.git',
  ],
  'dev.azure.com/acme/web site/shop': [
    'https://acme@dev.azure.com/acme/Web%20Site/_git/shop',
    'https://dev.azure.com/acme/Web%20Site/_git/_optimized/shop',
    'git@ssh.dev.azure.com:v3/acme/Web%20Site/shop',
    'ssh://git@ssh.dev.azure.com/v3/acme/Web%20Site/shop',
    'https://acme.visualstudio.com/Web%20Site/_git/shop',
    'https://acme.visualstudio.com/DefaultCollection/Web%20Site/_git/shop',
    'acme@vs-ssh.visualstudio.com:v3/acme/Web%20Site/shop',
  ],
  'dev.azure.com/acme/shop/shop': [
    'https://dev.azure.com/acme/_git/shop',
    'https://acme.visualstudio.com/DefaultCollection/_git/shop',
    'git@ssh.dev.azure.com:v3/acme/shop/shop',
  ],
  'tfs.example.com/tfs/main/web/shop': [
    'http://tfs.example.com:8080/tfs/Main/Web/_git/shop',
    'ssh://tfs.example.com:22/tfs/Main/Web/_ssh/shop',
  ],
  'git-codecommit.us-east-1.amazonaws.com/v1/repos/shop': [
    'https://git-codecommit.us-east-1.amazonaws.com/v1/repos/shop',
    'https://ann-at-123:a/b+c=@git-codecommit-fips.us-east-1.amazonaws.com/v1/repos/shop',
    'ssh://APKAEXAMPLE@git-codecommit.us-east-1.amazonaws.com/v1/repos/shop',
    'codecommit::us-east-1://shop',
    'codecommit::us-east-1://ci@shop',
  ],
  'gerrit.example.com/web/shop': [
    'https://gerrit.example.com/web/shop',
    'https://ann@gerrit.example.com/a/web/shop',
    'https://gerrit.example.com/r/web/shop',
    'https://gerrit.example.com/r/a/web/shop',
    'ssh://ann@gerrit.example.com:29418/web/shop',
  ],
  'code.example.com/shop': ['https://code.example.com/gerrit/a/shop', 'ssh://ann@code.example.com:29418/shop.git'],
  'go.googlesource.com/tools': ['https://go.googlesource.com/tools', 'https://go-review.googlesource.com/a/tools'],
  'gitea.example.com/acme/shop': [
    'http://gitea.example.com:3000/acme/shop.git',
    'gitea@gitea.example.com:acme/shop.git',
  ],
  'codeberg.org/acme/shop': ['https://codeberg.org/acme/shop.git', 'ssh://git@codeberg.org/acme/shop.git'],
  'git.sr.ht/~ann/shop': ['https://git.sr.ht/~ann/shop', 'git@git.sr.ht:~ann/shop'],
  'huggingface.co/spaces/acme/shop': ['https://huggingface.co/spaces/acme/shop', 'git@hf.co:spaces/acme/shop'],
  'source.developers.google.com/p/acme/r/shop': [
    'https://source.developers.google.com/p/acme/r/shop',
    'ssh://ann@example.com@source.developers.google.com:2022/p/acme/r/shop',
  ],
  'ci-123.us-central1.sourcemanager.dev/acme/shop': [
    'https://ci-123-git.us-central1.sourcemanager.dev/acme/shop.git',
    'ann@ci-123-ssh.us-central1.sourcemanager.dev:acme/shop.git',
  ],
  '[fd00::1]/shop': ['https://[fd00::1]:8443/shop.git', 'ssh://git@[fd00::1]/shop.git'],
};

describe.each(Object.entries(spellings))('%s', (key, urls) => {
  test.each(urls)('%s', (url) => {
    expect(keyFrom('vcs', url)).toEqual({ key, source: 'vcs' });
    expect(keyFrom('argument', url)).toEqual({ key, source: 'argument' });
  });
});
