# A Debian VM in which the kernel engine runs, for machines that are not Linux or give no root.
#   sudo scripts/vm/build-box && vagrant up && scripts/vm/run efficiency
# docs/vm.md has the details and the settings.

named_box = ENV["TETHERLAB_BOX"] || ENV["TETHERLAB_BOX_URL"]
box_folder = File.expand_path("box", ENV.fetch("TETHERLAB_BUILD", File.join(__dir__, "build")))
cpus = Integer(ENV.fetch("TETHERLAB_VM_CPUS", 2))
memory_mb = Integer(ENV.fetch("TETHERLAB_VM_MEMORY_MB", 3072))
arm = RbConfig::CONFIG["host_cpu"].match?(/aarch64|arm64/)
# Some cloud machines offer a /dev/kvm with no hardware behind it (PVM), which boots no stock kernel.
kvm = File.exist?("/dev/kvm") && (arm || File.read("/proc/cpuinfo").match?(/\b(vmx|svm)\b/))
emulate = !kvm || !ENV.fetch("TETHERLAB_EMULATE", "").empty?

Vagrant.configure("2") do |config|
  config.vm.box = ENV["TETHERLAB_BOX"] || (named_box ? "tetherlab-custom" : "tetherlab")
  config.vm.box_url = ENV["TETHERLAB_BOX_URL"]
  config.vm.box_check_update = false
  config.vm.boot_timeout = 900

  # A copy, not a shared folder: that needs nothing of the provider, and the guest's root cannot
  # write to this checkout. scripts/vm/run brings the results back.
  config.vm.synced_folder ".", "/vagrant", type: "rsync",
    rsync__exclude: %w[/.git/ /.venv/ /build/ /dist/ /results/ __pycache__/ .*_cache/]
  config.vm.provision "setup", type: "shell", inline: "python3 /vagrant/scripts/setup"

  %w[libvirt virtualbox].each do |name|
    config.vm.provider name do |provider, override|
      provider.cpus = cpus
      provider.memory = memory_mb
      next if named_box

      box = File.join(box_folder, "#{name}.box")
      override.vm.box_url = "file://#{box}"
      override.trigger.before :up do |trigger|
        trigger.ruby do |env, machine|
          next if File.exist?(box) || machine.box

          env.ui.error "There is no #{box}. Build it with `sudo scripts/vm/build-box`, " \
                       "or name another box in TETHERLAB_BOX or TETHERLAB_BOX_URL."
          exit! 1
        end
      end
    end
  end

  config.vm.provider :libvirt do |libvirt|
    libvirt.management_network_name = "tetherlab"
    libvirt.management_network_address = "198.19.254.0/24"
    libvirt.graphics_type = "none"
    libvirt.video_type = "none"
    if emulate
      libvirt.driver = "qemu"
      libvirt.cpu_mode = "custom"
      libvirt.cpu_model = arm ? "cortex-a72" : "Westmere"
    else
      libvirt.cpu_mode = "host-passthrough"
    end
  end
end
