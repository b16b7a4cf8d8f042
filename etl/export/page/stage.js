// The camera, the light and the drawing. A frame is drawn only when something has changed.

const FIELD_OF_VIEW = 35; // degrees
const OUTLOOK = new THREE.Vector3(0.22, -0.76, 0.61).normalize(); // from the city to the first view
const SUN = new THREE.Vector3(-0.52, -0.58, 0.63).normalize();
const SHADOW_PIXELS = 2048;
const FLIGHT = matchMedia("(prefers-reduced-motion)").matches ? 0 : 600; // milliseconds
const NEAREST_FLIGHT = 90; // metres from a place at which flying towards it stops

class Stage {
  constructor(canvas, home, beforeDrawing) {
    Object.assign(this, { canvas, home, beforeDrawing });
    this.size = Math.max(home.getSize(new THREE.Vector3()).length(), 30);
    this.renderer = new THREE.WebGLRenderer({ canvas, antialias: true, alpha: true });
    this.renderer.outputEncoding = THREE.sRGBEncoding;
    Object.assign(this.renderer.shadowMap, { enabled: true, autoUpdate: false, type: THREE.PCFSoftShadowMap });

    const sky = new THREE.HemisphereLight(0xe4eeff, 0xd6d0c6, 0.58);
    sky.position.set(0, 0, 1);
    this.sun = new THREE.DirectionalLight(0xfff3df, 0.68);
    this.sun.castShadow = true;
    this.sun.shadow.mapSize.setScalar(SHADOW_PIXELS);
    this.shadowReach = 0;
    this.scene = new THREE.Scene().add(sky, this.sun, this.sun.target);

    this.camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW);
    this.camera.up.set(0, 0, 1);
    this.controls = Object.assign(new THREE.OrbitControls(this.camera, canvas), {
      screenSpacePanning: false,
      maxPolarAngle: 0.48 * Math.PI,
      minDistance: 5,
      maxDistance: 6 * this.size,
      zoomSpeed: 2,
    });
    this.controls.listenToKeyEvents(canvas);
    this.controls.addEventListener("change", () => this.redraw());
    this.controls.addEventListener("start", () => (this.flight = null));
    addEventListener("resize", () => this.resize());
    canvas.addEventListener("webglcontextrestored", () => this.resize());
    this.fitWindow();
  }

  get distance() {
    return this.camera.position.distanceTo(this.controls.target);
  }

  resize() {
    this.fitWindow();
    this.relight();
  }

  fitWindow() {
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    this.renderer.setSize(innerWidth, innerHeight, false);
    this.camera.aspect = innerWidth / innerHeight;
  }

  /** Draw again with new shadows, as what casts them has changed. */
  relight() {
    this.shadowReach = 0;
    this.redraw();
  }

  /** The ray through the place of a pointer event. */
  caster({ clientX, clientY }) {
    const caster = new THREE.Raycaster();
    caster.setFromCamera({ x: (2 * clientX) / innerWidth - 1, y: 1 - (2 * clientY) / innerHeight }, this.camera);
    return caster;
  }

  /** Frame a box from the first view's direction. */
  frame(box, duration = FLIGHT) {
    const radius = box.getSize(new THREE.Vector3()).length() / 2;
    const halfView = Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW / 2)) * Math.min(1.25, this.camera.aspect);
    const offset = OUTLOOK.clone().multiplyScalar(Math.max(radius / halfView, NEAREST_FLIGHT));
    this.fly(box.getCenter(new THREE.Vector3()), offset, duration);
  }

  approach(place) {
    const distance = Math.min(this.distance, Math.max(this.distance / 3, NEAREST_FLIGHT));
    this.fly(place, this.camera.position.clone().sub(this.controls.target).setLength(distance), FLIGHT);
  }

  fly(target, offset, duration) {
    const from = [this.controls.target.clone(), this.camera.position.clone()];
    this.flight = { from, to: [target, offset.add(target)], start: performance.now(), duration };
    this.redraw();
  }

  redraw() {
    this.request ??= requestAnimationFrame(() => {
      this.request = null;
      if (this.flight) this.advanceFlight();
      this.camera.near = this.distance / 50;
      this.camera.far = this.distance + 10 * this.size;
      this.camera.updateProjectionMatrix();
      this.aimShadows();
      this.scene.traverseVisible((part) => part.seenFrom?.(this.camera.position));
      this.beforeDrawing();
      this.renderer.render(this.scene, this.camera);
      this.canvas.dataset.triangles = this.renderer.info.render.triangles; // for tests and benchmarks
    });
  }

  advanceFlight() {
    const { from, to, start, duration } = this.flight;
    const progress = duration ? THREE.MathUtils.smootherstep(performance.now() - start, 0, duration) : 1;
    this.controls.target.lerpVectors(from[0], to[0], progress);
    this.camera.position.lerpVectors(from[1], to[1], progress);
    this.controls.update();
    if (progress < 1) this.redraw();
    else this.flight = null;
  }

  /** Shadows cover what is in view, and are cast anew only once the view has left them. */
  aimShadows() {
    const { sun, controls } = this;
    const reach = Math.min(Math.max(this.distance, 60), 0.6 * this.size);
    const drift = controls.target.distanceTo(sun.target.position) + Math.abs(reach - this.shadowReach);
    if (drift < 0.3 * reach) return;
    const depth = 2 * reach + 500; // metres, which leaves room for towers
    this.shadowReach = reach;
    sun.target.position.copy(controls.target);
    sun.position.copy(controls.target).addScaledVector(SUN, depth);
    Object.assign(sun.shadow.camera, { left: -reach, right: reach, bottom: -reach, top: reach, far: 2 * depth });
    sun.shadow.camera.updateProjectionMatrix();
    this.renderer.shadowMap.needsUpdate = true;
  }
}
